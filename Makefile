BIN := .venv/bin

.PHONY: outputs
outputs:
	$(BIN)/python -m tools.chapters $(CHAPTERS)
