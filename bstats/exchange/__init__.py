"""B in the files of other programs: ALADIN's stabal, SABER's form of it, and WRFDA's be.dat."""
