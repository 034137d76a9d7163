"""What a clinical study adds to the service: visits, their sessions and reports, and sensor placement."""
