"""The papers that the methods paragraph cites, and the estimators in words."""

from collections.abc import Callable

from openneq.analysis.paths.anchoring import TIED

# Replaces each <key> of a paper by its number. It is for our own words: a user's may hold anything.
Cite = Callable[[str], str]

PAPERS = {
    "openmm": "P. Eastman et al., J. Phys. Chem. B 128, 109 (2024).",
    "jarzynski": "C. Jarzynski, Phys. Rev. Lett. 78, 2690 (1997).",
    "bennett": "C. H. Bennett, J. Comput. Phys. 22, 245 (1976).",
    "shirts": "M. R. Shirts, E. Bair, G. Hooker and V. S. Pande, "
    "Phys. Rev. Lett. 91, 140601 (2003).",
    "crooks": "G. E. Crooks, Phys. Rev. E 61, 2361 (2000).",
    "hummer": "G. Hummer and A. Szabo, Proc. Natl. Acad. Sci. USA 98, 3658 (2001).",
    "minh": "D. D. L. Minh and A. B. Adib, Phys. Rev. Lett. 100, 180602 (2008).",
    "park": "S. Park and K. Schulten, J. Chem. Phys. 120, 5946 (2004).",
    "nguyen": "T. H. Nguyen, V. Ngo, J. P. Castro Zerba, S. Noskov and D. D. L. Minh, "
    "Nonequilibrium path-ensemble averages for symmetric protocols, doi:10.1063/1.5121306.",
    "echeverria": "I. Echeverria and L. M. Amzel, J. Phys. Chem. B 116, 10986 (2012).",
    "arrar": "M. Arrar, F. M. Boubeta, M. E. Szretter, M. Sued, L. Boechi and D. Rodriguez, "
    "J. Comput. Chem., doi:10.1002/jcc.25754.",
    "chelli": "R. Chelli, S. Marsili and P. Procacci, Phys. Rev. E 77, 031104 (2008).",
    "marrink": "S.-J. Marrink and H. J. C. Berendsen, J. Phys. Chem. 98, 4155 (1994).",
    "evans": "E. Evans and K. Ritchie, Biophys. J. 72, 1541 (1997).",
    "dudko": "O. K. Dudko, G. Hummer and A. Szabo, Phys. Rev. Lett. 96, 108101 (2006).",
    "mbar": "M. R. Shirts and J. D. Chodera, J. Chem. Phys. 129, 124105 (2008).",
    "wham": "S. Kumar, J. M. Rosenberg, D. Bouzida, R. H. Swendsen and P. A. Kollman, "
    "J. Comput. Chem. 13, 1011 (1992).",
}
_STEPS = "multistep trajectory combination <echeverria>"
_METHODS = {
    "jarzynski": "Jarzynski's equality <jarzynski>",
    "unidirectional": "Jarzynski's equality <jarzynski>",
    "cumulant2": "the second-order cumulant expansion <park> of Jarzynski's equality <jarzynski>",
    "cumulant3": "the third-order cumulant expansion of Jarzynski's equality <jarzynski>",
    "gaussian": "a maximum-likelihood fit of a Gaussian distribution to the work <arrar>",
    "gamma": "a maximum-likelihood fit of a Gamma distribution to the work <arrar>",
    "bar": "Bennett's acceptance ratio <bennett> <shirts>",
    "crossing": "the crossing of Gaussians fitted to the forward and reverse work <crooks>",
    "bidirectional": "the bidirectional path-ensemble estimator <minh>",
    "symmetric": "the path-ensemble estimator for symmetric protocols <nguyen>",
    "ml": "the maximum-likelihood estimator of Chelli and co-workers <chelli>",
    "multistep-jarzynski": f"{_STEPS} with Jarzynski's equality <jarzynski> in each step",
    "multistep-bar": f"{_STEPS} with Bennett's acceptance ratio <bennett> in each step",
    "multistep-crossing": f"{_STEPS} and the crossing of the recombined works <crooks>",
    "mbar": "the multistate Bennett acceptance ratio <mbar>",
    "wham": "the weighted histogram analysis method <wham>",
    "ti": "thermodynamic integration of the mean force",
    "hummer–szabo": "the method of Hummer and Szabo <hummer>",
    "stiff-spring": "the stiff-spring approximation <park>",
}


def method_of(estimator: str) -> str:
    """Its name in a sentence, with the keys of its papers."""
    if TIED in estimator:
        return f"{method_of(estimator.partition(TIED)[0])}, and made to end at that difference"
    name, _, direction = estimator.lower().rpartition("-")
    if direction in ("forward", "reverse"):
        return f"{method_of(name)} on the {direction} work alone"
    name = "ml" if estimator.startswith("ml") else estimator.lower()
    return _METHODS.get(name, f"the {estimator} estimator")
