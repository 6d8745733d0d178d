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
// that of stateOf. Remove deletes it, also after an error.
func (b *Builder) Shadow(
	ctx context.Context, of, stateOf release.Install,
) (in launch.Instance, remove func(), err error) {
	draft, done := b.Store.Draft(of.Release, "")
	in = launch.Instance{Install: of, ShadowOf: &of}
	in.Dir, in.Work, in.Cache, in.Tried = draft.Dir, draft.Work, draft.Cache, true
	to, from := b.Store.Folders(in.Install), b.Store.Folders(of)
	remove = func() {
		_, _ = folder.Remove(to.Release), folder.Remove(filepath.Dir(to.State)) // or else the next prune does
		done()
	}
	parent := of
	parent.Work = stateOf.Work
	if _, err = b.Inherit(ctx, in.Install, parent); err == nil {
		err = resource.Room(b.Store.Dir(), folder.Size(ctx, from.Release))
	}
	if err == nil {
		err = errors.Join(folder.Copy(ctx, to.Release, from.Release), to.Make())
	}
	if err == nil {
		err = relink(to.Release, from.State, to.State)
	}
	if err != nil {
		return in, remove, fmt.Errorf("making a shadow of %s: %w", of.Head.Short(), err)
	}
	return in, remove, nil
}

// relink points the links that a build has made into one state at another.
func relink(dir, from, to string) error {
	from, _ = filepath.EvalSymlinks(from)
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
		if rest, inState := within(target, from); inState {
			return errors.Join(root.Remove(name), root.Symlink(filepath.Join(to, rest), name))
		}
		return nil
	})
}

// within returns the rest of a path that leads into a folder, perhaps by a link, though it need not exist.
func within(path, dir string) (rest string, inside bool) {
	for ; filepath.IsAbs(path) && path != "/"; path = filepath.Dir(path) {
		if resolved, _ := filepath.EvalSymlinks(path); resolved == dir && dir != "" {
			return rest, true
		}
		rest = filepath.Join(filepath.Base(path), rest)
	}
	return "", false
}
