"""xcodec inside other libraries."""
