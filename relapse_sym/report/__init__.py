"""Text, LaTeX, figures and documents."""
