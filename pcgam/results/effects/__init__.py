"""One term at a time, along a grid."""
