// Package sandbox confines the bot with Landlock. It may read the host except for
// what is hidden, and write only where it is told.
package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Policy says what a confined process may touch. Read and Write may lie within
// a hidden folder; a hidden path within them stays hidden.
type Policy struct {
	Hidden []string
	// Closed paths are hidden too, unless Write names them.
	Closed []string
	Read   []string
	Write  []string
	// Untrusted code is also kept from truncating files where Landlock cannot do that.
	Untrusted bool
	// Scratch is a path within one of Read that FollowReplaced may use.
	Scratch string
}

// toolchains are the dot folders in a home that hold compilers rather than
// credentials, though PATH may not lead into them.
var toolchains = []string{".rustup", ".pyenv", ".nvm", ".rbenv", ".asdf", ".volta", ".sdkman"}

// versionFiles say which compiler to use. Tools look for them in every folder above their own, and fail
// on one that they cannot read.
var versionFiles = []string{".tool-versions", ".python-version", ".node-version", ".nvmrc", ".ruby-version"}

// devices are all that the bot gets of /dev, where root could otherwise read whole disks.
var devices = []string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/shm"}

// Credentials lists the places in a user's home that are known to hold some.
func Credentials(home string) (paths []string) {
	for _, name := range []string{
		".ssh", ".local/state", ".local/share/keyrings", ".cargo/credentials",
		".cargo/credentials.toml", ".config/gh", ".config/git",
	} {
		paths = append(paths, filepath.Join(home, name))
	}
	return paths
}

// Private lists what else the bot must not see in a user's home. Credentials live in dot
// files (.aws, .netrc, an export in .bashrc), so all of those are private but
// the folders that hold programs.
func Private(home, path string) (private []string) {
	entries, _ := os.ReadDir(home)
	for _, e := range entries {
		entry := filepath.Join(home, e.Name())
		onPath := slices.ContainsFunc(filepath.SplitList(path), func(dir string) bool { return within(dir, entry) })
		forTools := slices.Contains(toolchains, e.Name()) || slices.Contains(versionFiles, e.Name())
		if strings.HasPrefix(e.Name(), ".") && !onPath && !forTools {
			private = append(private, entry)
		}
	}
	return private
}

func within(path, dir string) bool {
	return path == dir || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// resolve follows symbolic links, as the kernel will, in as much of path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil || path == filepath.Dir(path) {
		return resolved
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}

// carve returns paths that together cover root without anything hidden. Landlock
// can only grant, so a folder that holds a hidden path is granted entry by entry.
func carve(root string, hidden []string) []string {
	if slices.Contains(hidden, root) {
		return nil
	}
	if !slices.ContainsFunc(hidden, func(h string) bool { return within(h, root) }) {
		return []string{root}
	}
	var paths []string
	entries, _ := os.ReadDir(root)
	for _, e := range entries {
		if e.Type()&os.ModeSymlink == 0 { // a link's target has a rule of its own
			paths = append(paths, carve(filepath.Join(root, e.Name()), hidden)...)
		}
	}
	return paths
}
