"""The paper's figures and numbers, beside ours."""
