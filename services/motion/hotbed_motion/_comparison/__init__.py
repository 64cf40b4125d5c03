"""`hotbed plan --compare`: a file planned with and without path blending."""
