"""One file for each stage. Its public function serves one frame, and its class carries what the next frame needs."""
