"""Pieces of protocol that several schemes share."""
