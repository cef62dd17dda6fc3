"""Fits of releases up to 0.2.0 whose sampler is gone. They are read, and predict as they did.

That sampler jumped between numbers of groups in `additive-hs`, and in any model between curves,
pairs, trees and the trends of a spread or a point mass. Results reach all that is particular to
such a fit through its row's `retired`.
"""
