package sandbox

import (
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// A Refusal is what a policy keeps a process from doing with a path.
type Refusal int

// The refusals.
const (
	NotRefused Refusal = iota // or the file's own permissions refuse as much
	ReadOnly
	Closed // it is hidden unless it is in Write
	Secret // it is hidden even then
)

// Refusal says whether the sandbox would explain a "permission denied" for a path.
func (p Policy) Refusal(path string) Refusal {
	path = resolve(filepath.Clean(path))
	// nearest returns the length of the innermost root that holds the path, or 0.
	nearest := func(roots ...[]string) (length int) {
		for _, root := range slices.Concat(roots...) {
			if root = resolve(root); within(path, root) {
				length = max(length, len(root))
			}
		}
		return length
	}
	secret, closed, write := nearest(p.Hidden), nearest(p.Closed, []string{"/dev"}), nearest(p.Write, devices)
	switch open := max(write, nearest(p.Read)); {
	case secret > 0 && secret >= open:
		return Secret
	case closed > open:
		return Closed
	case write > max(secret, closed) || write > 0 && write == closed || !mayWrite(path):
		return NotRefused
	}
	return ReadOnly
}

// mayWrite reports whether the node's user could write a path, or make it.
func mayWrite(path string) bool {
	for ; path != "/"; path = filepath.Dir(path) {
		if _, err := os.Lstat(path); err == nil {
			break
		}
	}
	return unix.Access(path, unix.W_OK) == nil
}
