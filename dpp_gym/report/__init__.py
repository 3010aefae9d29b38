"""What people read: sentences, tables and pages."""
