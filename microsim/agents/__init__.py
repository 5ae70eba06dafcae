"""Agents and their typed fields. An instance stands for many agents: each field is an array."""
