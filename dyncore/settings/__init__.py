"""What a user gives, and the checks on it. Needs neither Firedrake nor MPI."""
