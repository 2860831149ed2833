"""Value and hedge books of GMWB variable annuities."""
