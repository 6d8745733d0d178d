package sandbox

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// Landlock's rules hang on inodes, and none can be added later. A file beside a hidden path has a
// rule of its own, so a file that is renamed over it has none, and cannot be read.
//
// The process that starts the bot mends that from outside the sandbox, in a mount namespace that
// the two share. It mounts the new file in a folder that the bot may read, and lays a link to it
// over the old name. Only names that were readable at the start are followed, so a failure here
// hides a file, and never shows one.

// Isolate gives a process that is about to start its own mounts, and reports whether it did.
func Isolate(attr *syscall.SysProcAttr) bool {
	if os.Geteuid() == 0 {
		attr.Cloneflags = syscall.CLONE_NEWNS
		return true
	}
	ambient, _ := unix.PrctlRetInt(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_IS_SET, unix.CAP_NET_BIND_SERVICE, 0, 0)
	if ambient == 1 {
		return false // in a user namespace the bot would lose its low ports
	}
	attr.Cloneflags = syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN} // Enter drops it
	return true
}

// A follower keeps replaced files readable.
type follower struct {
	scratch  string
	unable   error            // why it cannot mount anything
	dirs     map[int32]string // by watch
	readable map[string]int   // a number for each file that is followed
}

// FollowReplaced keeps the files beside a policy's hidden paths readable when they are replaced,
// for as long as this process lives. It must come before Enter. Isolated says that the process was
// started with Isolate. What it cannot mend, it tells of in log.
func FollowReplaced(p Policy, isolated bool, log io.Writer) {
	f := &follower{scratch: p.Scratch, dirs: map[int32]string{}, readable: map[string]int{}}
	if f.unable = errors.New("this host allows no mount namespace"); isolated {
		f.unable = f.mountScratch()
	}
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return // the user has used up its watchers
	}
	hidden := p.hidden()
	for _, path := range p.Hidden { // a hidden link may be replaced by a file
		hidden = append(hidden, filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path)))
	}
	f.watch(fd, "/", hidden)
	go f.follow(os.NewFile(uintptr(fd), "inotify"), log)
}

func (f *follower) mountScratch() error {
	// As a slave it still gets the host's later mounts, and the host gets none of its own.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("detaching from the host's mounts: %w", err)
	}
	if err := os.MkdirAll(f.scratch, 0o700); err != nil {
		return err
	}
	return unix.Mount("tmpfs", f.scratch, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "size=1m,mode=0700")
}

// watch follows the files of dir and of the folders below it that carve splits up.
func (f *follower) watch(fd int, dir string, hidden []string) {
	if id, err := unix.InotifyAddWatch(fd, dir, unix.IN_MOVED_TO|unix.IN_CREATE); err == nil {
		f.dirs[int32(id)] = dir
	}
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		switch path := filepath.Join(dir, e.Name()); {
		case slices.Contains(hidden, path):
		case !e.IsDir():
			f.readable[path] = len(f.readable)
		case slices.ContainsFunc(hidden, func(h string) bool { return within(h, path) }):
			f.watch(fd, path, hidden)
		}
	}
}

func (f *follower) follow(events io.Reader, log io.Writer) {
	buffer := make([]byte, 4096)
	for {
		n, err := events.Read(buffer)
		if err != nil {
			return
		}
		for rest := buffer[:n]; len(rest) >= unix.SizeofInotifyEvent; {
			var event unix.InotifyEvent
			_, _ = binary.Decode(rest, binary.NativeEndian, &event) // the kernel sends whole events
			name := rest[unix.SizeofInotifyEvent:][:event.Len]
			rest = rest[unix.SizeofInotifyEvent+len(name):]
			path := filepath.Join(f.dirs[event.Wd], string(bytes.TrimRight(name, "\x00")))
			if _, followed := f.readable[path]; !followed {
				continue
			}
			if err := f.show(path); err != nil && !errors.Is(err, unix.ENOENT) {
				fmt.Fprintf(log,
					"bwaa: %s was replaced, and the sandbox hides it until the bot's next start: %v\n", path, err)
			}
		}
	}
}

// show makes the file that is now at path readable.
func (f *follower) show(path string) error {
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() {
		return err // a link's target has a rule of its own
	}
	if f.unable != nil {
		return f.unable
	}
	stand := filepath.Join(f.scratch, strconv.Itoa(f.readable[path]))
	if unix.Unmount(stand, unix.MNT_DETACH) != nil { // it is the file's first time
		_ = errors.Join(unix.Mknod(stand, unix.S_IFREG|0o600, 0), os.Symlink(stand, stand+".link"))
	}
	if err := mountOver(stand, path); err != nil {
		return err
	}
	return mountOver(path, stand+".link")
}

// mountOver lays source over target, following a link in neither.
func mountOver(target, source string) error {
	const flags = unix.OPEN_TREE_CLONE | unix.OPEN_TREE_CLOEXEC | unix.AT_SYMLINK_NOFOLLOW
	tree, err := unix.OpenTree(unix.AT_FDCWD, source, flags)
	if err != nil {
		return err
	}
	defer unix.Close(tree)
	return unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH)
}
