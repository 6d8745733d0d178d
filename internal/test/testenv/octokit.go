package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Octokit returns a file of one of GitHub's own npm packages, which .ci/run installs.
func Octokit(t testing.TB, name string) []byte {
	t.Helper()
	cache := os.Getenv("XDG_CACHE_HOME")
	if cache == "" {
		cache = filepath.Join(os.Getenv("HOME"), ".cache")
	}
	data, err := os.ReadFile(filepath.Join(cache, "bwaa-ci/octokit-24.0.0/node_modules/@octokit", name))
	if err != nil {
		Need(t, fmt.Errorf(".ci/run installs @octokit/%s: %w", name, err))
	}
	return data
}
