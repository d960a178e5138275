"""From the files of one cutout to one Source."""
