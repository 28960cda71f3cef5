"""The public interface for notebooks."""
