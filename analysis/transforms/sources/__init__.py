"""The equivalence theorem as an inverse problem: currents on the AUT's box, fitted to samples at any poses."""

from nearfar.analysis.transforms.sources.method import sources
