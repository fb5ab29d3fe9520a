"""File formats: from bytes to text, and from text or a workbook to rows of cells."""
