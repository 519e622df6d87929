"""What results share: their base class, wording, tables and safe writing."""
