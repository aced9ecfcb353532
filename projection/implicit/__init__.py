"""Policies that are not approximated: today's equations are solved at each state, given approximated expectations."""
