"""The Gaussian-sum filter. The C runtime has one file for each of these modules."""
