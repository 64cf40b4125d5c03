"""Chips that a board talks to, each as its data sheet describes it from outside."""
