"""The tracker itself, under the library and the stream alike."""
