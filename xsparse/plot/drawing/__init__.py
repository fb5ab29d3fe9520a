"""What the plots are drawn with: panels, colours, names, labels and margins."""
