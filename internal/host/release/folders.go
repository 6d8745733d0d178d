package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// What a host keeps in the data folder.
const (
	recordFile  = "host.json"
	hintFile    = "hint.json"
	releasesDir = "releases" // a checkout for each install
	workDir     = "work"     // the folders that are not code
	logsDir     = "logs"
	sharedDir   = "shared" // what the bot may read of the node's
	stateLink   = "state"
	ledgersDir  = "ledgers" // one for each folder of releases/
	rescuedDir  = "rescued" // what bots wrote in releases that are gone
	stagePrefix = "stage-"  // of the temporary folders in ledgers/

	// Within a folder of work/.
	stateDir       = "state"
	formerStateDir = "state.before" // what a merged trial's copy has replaced
	homeDir        = "home"
	tmpDir         = "tmp"
	seedDir        = "seed" // what a release came with at the paths of bot.persist

	// Within a state.
	persistDir       = ".persist"
	formerPersistDir = ".persist.before"
	knownFile        = ".persist.list"
)

// Folders are the places in which an install's code may write.
type Folders struct{ Release, State, Home, Tmp string }

// All lists them.
func (f Folders) All() []string { return []string{f.Release, f.State, f.Home, f.Tmp} }

// Make makes those that do not come from git.
func (f Folders) Make() error {
	return errors.Join(os.MkdirAll(f.State, 0o700), os.MkdirAll(f.Home, 0o700), os.MkdirAll(f.Tmp, 0o700))
}

// Missing returns the first that is not there, or "".
func (f Folders) Missing() string {
	for _, dir := range f.All() {
		if !exists(dir) {
			return dir
		}
	}
	return ""
}

// StateMissing reports whether the state is not there, whatever else is missing too.
func (f Folders) StateMissing() bool { return !exists(f.State) }

// Folders returns an install's.
func (s *Store) Folders(in Install) Folders {
	return Folders{
		Release: s.path(releasesDir, in.Dir),
		State:   s.path(workDir, in.Work, stateDir),
		Home:    s.path(workDir, in.Cache, homeDir),
		Tmp:     s.path(workDir, in.Cache, tmpDir),
	}
}

// Dir returns the data folder.
func (s *Store) Dir() string { return s.dir }

// Shared returns the folder of the node's that the bot may read.
func (s *Store) Shared() string { return s.path(sharedDir) }

func (s *Store) path(names ...string) string { return filepath.Join(s.dir, filepath.Join(names...)) }

// root is the data folder as JSON can hold it.
func (s *Store) root() string { return strings.ToValidUTF8(s.dir, "?") }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// MarkBuilt notes in an install that command has built it here, in the folder botDir of the repository.
func (s *Store) MarkBuilt(in *Install, command, botDir string) {
	in.Built, in.BuiltIn, in.BotDir = &command, s.root(), botDir
}

// Unfit says why an install must be built before it starts, or returns "" if it need not be.
func (s *Store) Unfit(in Install, command, botDir string) string {
	switch folders := s.Folders(in); {
	case in.Built == nil:
		return "it is not built yet"
	case !exists(folders.Release) || !exists(folders.Home):
		return "its folder was deleted"
	case in.BuiltIn != s.root():
		return "data_dir has moved"
	case *in.Built != command:
		return "bot.build has changed"
	case filepath.Clean(in.BotDir) != filepath.Clean(botDir):
		return "bot.dir has changed"
	}
	return ""
}

// linkState points data_dir/state at the state of accepted code. So it does with every place where
// that state has been, since builds and bots may have kept the path that they were given.
func (s *Store) linkState(r *Record) error {
	work := r.Accepted().Work
	err := link(s.path(stateLink), filepath.Join(workDir, work, stateDir))
	for _, old := range r.Retired {
		path := s.path(workDir, old, stateDir)
		if info, statErr := os.Lstat(path); statErr == nil && info.IsDir() {
			err = errors.Join(err, os.Rename(path, s.path(workDir, old, formerStateDir)))
		}
		err = errors.Join(err, link(path, filepath.Join("..", work, stateDir)))
	}
	return err
}

// link makes path a symbolic link to target, in one step.
func link(path, target string) error {
	if old, _ := os.Readlink(path); old == target {
		return nil
	}
	_ = os.Remove(path + ".new")
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.Symlink(target, path+".new")); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// linkedWork returns the folder of work/ that data_dir/state leads to, or "".
func (s *Store) linkedWork() string {
	target, err := os.Readlink(s.path(stateLink))
	if err != nil {
		return ""
	}
	return filepath.Base(filepath.Dir(target))
}

// LogPath returns the file in a data folder that has the output of the latest trial
// of a pull request, or with a negative number that of the bot.
func LogPath(dataDir string, pr int) string {
	if pr < 0 {
		return filepath.Join(dataDir, logsDir, "bot.log")
	}
	return filepath.Join(dataDir, logsDir, fmt.Sprintf("pr-%d.log", pr))
}
