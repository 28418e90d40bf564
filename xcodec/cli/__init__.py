"""The `xcodec` command. Nothing here loads numpy until a file is worked on."""
