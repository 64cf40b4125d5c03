"""A print on the machine: its file, pauses, totals and idle timeout."""
