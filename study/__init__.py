"""Repeats the study of Harrington, Alajaji and Gharesifard, and judges its claims."""
