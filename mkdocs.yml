site_name: dpm-shrink
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - index.md
  - Start: [tutorial.md, verdict.md, flexmix.md, choosing.md]
  - Use: [input.md, files.md, responses.md, trajectories.md, treatments.md, results.md, diagnostics.md, plots.md, saved-format.md, batches.md, long-tables.md, compiling.md]
  - Other ways in: [command.md, scikit-learn.md, numpyro.md, extending.md]
  - Look up: [api.md, reference.md, models.md]
  - Trust: [algorithm.md, correctness.md, paper.md, performance.md]
  - Develop: [architecture.md, contributing.md]
