"""Changes to a spec that would serve more, each tried under the spec's own `survive` and target."""
