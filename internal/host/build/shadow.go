package build

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
)

// Shadow copies a built install, for a bot whose every write is thrown away. Its state is a copy of
// that of stateOf. It is safe from a prune until done is called, which is due also after an error.
func (b *Builder) Shadow(
	ctx context.Context, of, stateOf release.Install,
) (in launch.Instance, done func(), err error) {
	draft, done := b.Store.Draft(of.Release, "")
	in = launch.Instance{Install: of, ShadowOf: &of}
	in.Dir, in.Work, in.Cache, in.Tried = draft.Dir, draft.Work, draft.Cache, true
	to, from := b.Store.Folders(in.Install), b.Store.Folders(of)
	parent := of
	parent.Work = stateOf.Work
	if _, err = b.Inherit(ctx, in.Install, parent); err == nil {
		err = resource.Room(b.Store.Dir(), folder.Size(ctx, from.Release))
	}
	if err == nil {
		err = errors.Join(to.Make(), b.Store.BeginShadow(in.Install, of))
	}
	if err == nil {
		err = folder.Copy(ctx, to.Release, from.Release)
	}
	if err == nil {
		moves := map[string]string{from.State: to.State, b.Store.Folders(parent).State: to.State, from.Tmp: to.Tmp}
		if !folder.Empty(to.Home) { // or else the caches were not copied
			moves[from.Home] = to.Home
		}
		err = relinkAll(to, moves)
	}
	if err != nil {
		return in, done, fmt.Errorf("making a shadow of %s: %w", of.Head.Short(), err)
	}
	return in, done, nil
}

// RemoveShadow deletes what Shadow has made, or else the next prune does.
func (b *Builder) RemoveShadow(in release.Install) {
	_, _ = b.Store.Discard(in.Dir), folder.Remove(filepath.Dir(b.Store.Folders(in).State))
}

// AsShadow makes a shadow of a new install itself, which is never to go live and so needs no further copy.
// Its folders began as copies of those of parent. They are left to the next prune.
func (b *Builder) AsShadow(in, parent release.Install) (launch.Instance, error) {
	to, from := b.Store.Folders(in), b.Store.Folders(parent)
	moves := map[string]string{from.State: to.State, from.Home: to.Home, from.Tmp: to.Tmp}
	err := errors.Join(b.Store.MarkScratch(in), to.Make())
	if err == nil {
		err = relinkAll(to, moves)
	}
	if err != nil {
		err = fmt.Errorf("making a shadow of %s: %w", in.Head.Short(), err)
	}
	return launch.Instance{Install: in, ShadowOf: &in}, err
}

func relinkAll(f release.Folders, moves map[string]string) error {
	return errors.Join(relink(f.Release, moves), relink(f.Home, moves), relink(f.State, moves))
}

// relink points the links in dir that lead into a folder at the copy of that folder, which moves gives.
func relink(dir string, moves map[string]string) error {
	copies := map[string]string{}
	for from, to := range moves {
		if resolved, err := filepath.EvalSymlinks(from); err == nil {
			copies[resolved] = to
		}
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type() != fs.ModeSymlink {
			return nil //nolint:nilerr // a folder that cannot be read is of no use to the shadow either
		}
		name, _ := filepath.Rel(dir, path)
		target, _ := root.Readlink(name)
		if !filepath.IsAbs(target) {
			if filepath.IsLocal(filepath.Join(filepath.Dir(name), target)) {
				return nil
			}
			target = filepath.Join(filepath.Dir(path), target)
		}
		if moved := inCopy(target, copies); moved != "" {
			return errors.Join(root.Remove(name), root.Symlink(moved, name))
		}
		return nil
	})
}

// inCopy returns the place in a copy of a path that leads into its original, perhaps by a link, or else "".
// The path need not exist.
func inCopy(path string, copies map[string]string) string {
	for rest := ""; filepath.IsAbs(path) && path != "/"; path = filepath.Dir(path) {
		if resolved, _ := filepath.EvalSymlinks(path); copies[resolved] != "" {
			return filepath.Join(copies[resolved], rest)
		}
		rest = filepath.Join(filepath.Base(path), rest)
	}
	return ""
}
