package release

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/folder"
)

// A spot is a name within a folder that untrusted code may write. Nothing that is done to it
// follows a link out of that folder.
type spot struct{ root, name string }

func (p spot) path() string { return filepath.Join(p.root, p.name) }

func (p spot) child(name string) spot { return spot{p.root, filepath.Join(p.name, name)} }

func (p spot) plus(suffix string) spot { return spot{p.root, p.name + suffix} }

func (p spot) do(fn func(*os.Root) error) error {
	root, err := os.OpenRoot(p.root)
	if err != nil {
		return err
	}
	defer root.Close()
	return fn(root)
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ENAMETOOLONG)
}

// stat returns nil if nothing is there.
func (p spot) stat() (info fs.FileInfo, err error) {
	err = p.do(func(root *os.Root) error {
		info, err = root.Lstat(p.name)
		return err
	})
	if absent(err) {
		return nil, nil //nolint:nilnil // most paths may well be missing
	}
	return info, err
}

// taken reports whether something is there, or may be.
func (p spot) taken() bool {
	info, err := p.stat()
	return info != nil || err != nil
}

func (p spot) open() (f *os.File, err error) {
	err = p.do(func(root *os.Root) error {
		f, err = root.OpenFile(p.name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may be a pipe
		return err
	})
	return f, err
}

// head returns up to n bytes from the start of a file.
func (p spot) head(n int) string {
	f, err := p.open()
	if err != nil {
		return ""
	}
	defer f.Close()
	start := make([]byte, n)
	n, _ = f.ReadAt(start, 0)
	return string(start[:n])
}

func (p spot) children() ([]string, error) {
	dir, err := p.open()
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.Readdirnames(0)
}

// target returns where a symbolic link leads, or "".
func (p spot) target() (target string) {
	_ = p.do(func(root *os.Root) (err error) {
		target, err = root.Readlink(p.name)
		return err
	})
	return target
}

// leadsToData reports whether it is a link to a path of bot.persist, in any state.
func (p spot) leadsToData(path string) bool {
	return strings.HasSuffix(p.target(), "/"+filepath.Join(stateDir, persistDir, path))
}

func (p spot) remove() error {
	if err := p.do(func(root *os.Root) error { return root.RemoveAll(p.name) }); !absent(err) {
		return err
	}
	return nil
}

func (p spot) symlink(target string) error {
	return p.do(func(root *os.Root) error {
		return errors.Join(root.MkdirAll(filepath.Dir(p.name), 0o700), root.Symlink(target, p.name))
	})
}

// parent opens the folder that holds it, which it makes if need be.
func (p spot) parent() (dir *os.File, err error) {
	err = p.do(func(root *os.Root) error {
		if err = root.MkdirAll(filepath.Dir(p.name), 0o700); err == nil {
			dir, err = root.OpenFile(filepath.Dir(p.name), os.O_RDONLY|syscall.O_DIRECTORY, 0)
		}
		return err
	})
	return dir, err
}

// across makes a system call on two spots, and returns once its effect is on disk.
func across(op string, from, to spot, call func(fromDir int, from string, toDir int, to string) error) error {
	fromDir, err := from.parent()
	if err != nil {
		return err
	}
	defer fromDir.Close()
	toDir, err := to.parent()
	if err != nil {
		return err
	}
	defer toDir.Close()
	if err := call(int(fromDir.Fd()), filepath.Base(from.name), int(toDir.Fd()), filepath.Base(to.name)); err != nil {
		return &os.LinkError{Op: op, Old: from.path(), New: to.path(), Err: err}
	}
	return toDir.Sync()
}

func (p spot) moveTo(to spot) error { return across("move", p, to, unix.Renameat) }

// linkTo gives a file a second name.
func (p spot) linkTo(to spot) error {
	return across("link", p, to, func(fromDir int, from string, toDir int, to string) error {
		return unix.Linkat(fromDir, from, toDir, to, 0)
	})
}

// moveAndLink moves a folder to a free spot, and leaves a link. Where the system can do that in
// one step, a running bot never misses the folder.
func (p spot) moveAndLink(to spot) error {
	if err := to.symlink(to.path()); err != nil {
		return err
	}
	if across("exchange", p, to, exchange) == nil || p.target() == to.path() {
		return nil
	}
	if err := errors.Join(to.remove(), p.moveTo(to)); err != nil {
		return err
	}
	return p.symlink(to.path())
}

// staged runs fn with a spot in a folder that only the node can write, where things are made before
// they are moved into place.
func staged(dataDir string, fn func(stage spot) error) error {
	parent := filepath.Join(dataDir, ledgersDir)
	if err := os.MkdirAll(parent, 0o700); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(parent, stagePrefix)
	if err != nil {
		return err
	}
	return errors.Join(fn(spot{dir, "new"}), folder.Remove(dir))
}
