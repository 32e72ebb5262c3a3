"""The engines, which turn settings and a seed into blocks of slots."""
