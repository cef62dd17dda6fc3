"""What every layer needs: wording, warnings, checks, the version and a clean exit."""
