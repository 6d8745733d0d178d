package sandbox

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

// Available returns an error if this kernel cannot keep files from the bot.
func Available() error {
	// Before ABI 2 no file may be renamed into another folder, which breaks most builds.
	if abi, err := ll.LandlockGetABIVersion(); err != nil || abi < 2 {
		return errors.New("this kernel lacks Landlock, or has it turned off (it needs Linux 5.19)")
	}
	return nil
}

// Complete returns an error that says what this kernel's Landlock cannot prevent, if anything.
func Complete() error {
	switch abi, _ := ll.LandlockGetABIVersion(); {
	case abi < truncateABI:
		return errors.New("this kernel's Landlock cannot keep merged code from truncating files (that needs " +
			"Linux 6.2), or any code from signalling the node (Linux 6.12)")
	case abi < 6:
		return errors.New("this kernel's Landlock cannot keep the bot from signalling the node (that needs Linux 6.12)")
	}
	return nil
}

// hidden returns what a policy hides, as the kernel names it.
func (p Policy) hidden() []string {
	paths := []string{"/dev"}
	for _, path := range p.Hidden {
		paths = append(paths, resolve(path))
	}
	for _, path := range p.Closed {
		path = resolve(path)
		if !slices.ContainsFunc(p.Write, func(open string) bool { return resolve(open) == path }) {
			paths = append(paths, path)
		}
	}
	return paths
}

// Enter confines this process and all that it starts. The caller must be locked to
// its thread, and exec from it.
func Enter(p Policy) error {
	hidden := p.hidden()
	// Listing is allowed everywhere, so that tools can walk up through a carved folder.
	rules := []landlock.Rule{landlock.PathAccess(ll.AccessFSReadDir, "/")}
	grant := func(roots []string, dirs, files func(...string) landlock.FSRule) {
		for _, root := range roots {
			for _, path := range carve(resolve(root), hidden) {
				if info, err := os.Stat(path); err == nil && info.IsDir() {
					rules = append(rules, dirs(path).IgnoreIfMissing())
				} else if err == nil {
					rules = append(rules, files(path).IgnoreIfMissing())
				}
			}
		}
	}
	grant(append([]string{"/"}, p.Read...), landlock.RODirs, landlock.ROFiles)
	grant(append(p.Write, devices...),
		func(paths ...string) landlock.FSRule { return landlock.RWDirs(paths...).WithRefer().WithIoctlDev() },
		func(paths ...string) landlock.FSRule { return landlock.RWFiles(paths...).WithIoctlDev() })

	// One ruleset for files and signals: a second would forbid renames between folders.
	restrictions := landlock.V6.BestEffort()
	restrictions.HandledAccessNet = 0
	if err := restrictions.Restrict(rules...); err != nil {
		return fmt.Errorf("landlock: %w", err)
	}
	if abi, _ := ll.LandlockGetABIVersion(); abi < truncateABI && p.Untrusted {
		if err := forbidTruncating(); err != nil {
			return fmt.Errorf("seccomp: %w", err)
		}
	}
	return dropCapabilities()
}

// dropCapabilities leaves a bot that runs as root only the right to low ports: with
// the others it could read the node's memory past Landlock. Landlock has already set
// no_new_privs, so exec does not bring them back.
func dropCapabilities() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("reading capabilities: %w", err)
	}
	const keep = 1 << unix.CAP_NET_BIND_SERVICE
	sets = [2]unix.CapUserData{{
		Effective: sets[0].Effective & keep, Permitted: sets[0].Permitted & keep,
		Inheritable: sets[0].Inheritable & keep,
	}}
	if err := unix.Capset(&header, &sets[0]); err != nil {
		return fmt.Errorf("dropping capabilities: %w", err)
	}
	return nil
}
