package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A hostFault is one trouble of a host. Whatever it is, it must not take the live bot down or be
// blamed on a change, it must be named for what it is, and it must heal once its cause is gone.
type hostFault struct {
	name    string
	base    files
	config  string
	onClerk bool              // it is the clerk's host, and not the tester's
	prepare func(*faultyHost) // before the node's first start
	cause   func(*faultyHost) // sets cure, if the cause lasts
	warning string            // which the node shows while the cause lasts
	// restarts is set if the row itself stops the bot, or if only a new process can mend it.
	restarts bool
	lasting  string // the code of a warning that stays, since it tells of a loss
	healed   func(*faultyHost)
}

func TestHostFaults(t *testing.T) {
	t.Parallel()
	needLinux(t)
	for _, fault := range slices.Concat(diskFaults, limitFaults, dataDirFaults, buildFaults, neighbourFaults) {
		t.Run(fault.name, func(t *testing.T) {
			t.Parallel()
			fault.run(fault.start(t))
		})
	}
}

const (
	countStarts = `bot: {run: 'echo >>"$MARKS/starts-$PORT"; exec ./run.sh'}`
	// A loaded machine must not pass for a lost node.
	patientNetwork = "network: {fail_after: 30s}"
)

func (f hostFault) start(t *testing.T) *faultyHost {
	w := newWorld(t, merged(good("base"), f.base))
	h := &faultyHost{network: w, cure: func() {}}
	if !f.onClerk {
		w.join(patientNetwork)
	}
	h.n = w.add(w.spec(patientNetwork, countStarts, f.config))
	if f.prepare != nil {
		f.prepare(h)
	}
	w.up(h.n)
	if f.onClerk {
		w.join(patientNetwork)
	}
	return h
}

func (f hostFault) run(h *faultyHost) {
	usual, starts := h.self(h.n).Warnings, h.starts()
	f.cause(h)
	if f.warning != "" {
		h.awaitWarning(h.n, f.warning)
	}
	h.awaitAnswer()
	if !f.restarts && h.starts() != starts {
		h.t.Error("the live bot was restarted")
	}

	h.cure()
	if h.pull.PR == 0 {
		h.pull = h.open(good("innocent"))
	}
	h.awaitState(h.pull, netcache.Passed)
	h.awaitSelf(h.n, "be well again", func(page api.Netinit) bool {
		for _, warning := range page.Warnings {
			same := func(old health.Warning) bool { return old.Code == warning.Code }
			if warning.Code != f.lasting && !slices.ContainsFunc(usual, same) {
				return false
			}
		}
		return page.Healthy
	})
	if f.healed != nil {
		f.healed(h)
	}
	for _, trial := range h.cache().Trials {
		if trial.State == netcache.Failed {
			h.t.Errorf("the change was blamed: %s", trial.Reason)
		}
	}
}

// tryInVain opens a pull request, which must be inconclusive for the given reason.
func (h *faultyHost) tryInVain(change files, reason string) {
	h.t.Helper()
	h.pull = h.open(change)
	h.verdict(h.pull, netcache.Inconclusive, reason)
}

// land merges the pull request, and waits for the waves.
func (h *faultyHost) land() {
	h.t.Helper()
	h.awaitAccepted(h.merge(h.pull))
}

// awaitAccepted waits until the waves have brought a commit to every host.
func (h *faultyHost) awaitAccepted(tip netcache.Head) {
	h.t.Helper()
	for _, n := range h.Nodes() {
		h.awaitBot(n, tip)
	}
	h.awaitCache(h.clerk(), "the new home", func(page api.Netcache) bool { return page.Rollout.Home == tip })
}

// restartWith stops the node, gives the host its trouble, and starts the node again.
func (h *faultyHost) restartWith(trouble func()) {
	h.n.Stop()
	trouble()
	testenv.OK(h.t, h.n.Start())
}

// awaitStandBy waits for a node that runs its bot without its stores, and says why.
func (h *faultyHost) awaitStandBy(why string) {
	h.t.Helper()
	h.awaitLog("stays out of the network")
	h.eventually("/healthz is good", func() bool {
		resp, err := client.Get("http://" + string(h.n.Addr) + "/healthz")
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
	})
	contains(h.t, h.run(h.n, 1, "status"), why)
}

func (h *faultyHost) nothingSetAside() {
	if aside := testenv.Must(filepath.Glob(h.data("*.damaged-*"))); len(aside) > 0 {
		h.t.Errorf("set aside as damaged: %v", aside)
	}
}

const tooFull = "disk is too full"

var diskFaults = []hostFault{{
	name: "the state is larger than the free space", prepare: (*faultyHost).smallDisk, warning: tooFull,
	cause: func(h *faultyHost) {
		// A hole would not do: the copy keeps those.
		h.write(h.data("state/big"), strings.Repeat("x", 20<<20))
		h.cure = func() { h.remove(h.data("state/big")) }
		h.tryInVain(good("innocent"), "copying the bot's state")
		for _, dir := range []string{"work", "releases"} {
			h.eventually("nothing is left in "+dir, func() bool {
				return len(testenv.Must(os.ReadDir(h.data(dir)))) == 1
			})
		}
	},
}, {
	name: "the disk is full", prepare: (*faultyHost).smallDisk, warning: tooFull,
	cause: func(h *faultyHost) {
		h.fillDisk()
		h.tryInVain(good("innocent"), tooFull)
	},
}, {
	name: "the clerk's disk is full", onClerk: true, prepare: (*faultyHost).smallDisk, warning: tooFull,
	cause: func(h *faultyHost) {
		h.fillDisk()
		h.pull = h.open(good("innocent"))
		h.awaitState(h.pull, netcache.Passed)
	},
}, {
	name: "the disk fills up during a build", prepare: (*faultyHost).smallDisk, warning: tooFull,
	cause: func(h *faultyHost) {
		h.pull = h.open(files{"on-build": hold("building") + "head -c 99999 /dev/zero >output\n"})
		h.awaitMark("building")
		h.fillDisk()
		h.mark("go")
		h.verdict(h.pull, netcache.Inconclusive, tooFull)
	},
}, {
	name: "the disk fills up under a bot that has passed its trial", prepare: (*faultyHost).smallDisk, restarts: true,
	cause: func(h *faultyHost) {
		h.pull = h.open(good("innocent"))
		h.awaitBot(h.n, h.verdict(h.pull, netcache.Passed, "").To)
		starts := h.starts()
		h.fillDisk()
		h.awaitWarning(h.n, tooFull)
		h.awaitWarning(h.n, "unmerged code keeps running")
		if h.starts() != starts {
			h.t.Error("the live bot was restarted")
		}
	},
}, {
	name: "a release under watch crashes on a full disk", prepare: (*faultyHost).smallDisk, restarts: true,
	base: files{"on-start": `head -c 900000 /dev/zero >"$TMPDIR/scratch" || exit 1
		rm "$TMPDIR/scratch"` + "\n"},
	lasting: "crash-loop",
	cause: func(h *faultyHost) {
		tip := h.push(good("next"))
		h.awaitAccepted(tip)
		h.fillDisk()
		h.crashBot()
		h.awaitWarning(h.n, "ever more slowly: the host's disk is too full")
		h.cure()
		h.awaitBot(h.n, tip)
	},
}, {
	name: "a push arrives on a full disk", prepare: (*faultyHost).smallDisk, restarts: true,
	cause: func(h *faultyHost) {
		h.fillDisk()
		tip := h.push(good("next"))
		h.awaitWarning(h.n, "cannot take a new release")
		h.awaitBot(h.n, h.base)
		h.cure()
		h.awaitAccepted(tip)
	},
}, {
	name: "HOME is deleted, and the disk is too full to build", prepare: (*faultyHost).smallDisk, restarts: true,
	base: files{"on-build": `touch "$HOME/library"` + "\n", "on-start": `[ -f "$HOME/library" ] || exit 1` + "\n"},
	cause: func(h *faultyHost) {
		starts := h.starts()
		h.fillDisk()
		h.remove(testenv.Must(filepath.Glob(h.data("work/*/home")))...)
		h.awaitWarning(h.n, "cannot be made again yet: the host's disk is too full")
		if h.starts() != starts {
			h.t.Error("the live bot was restarted")
		}
	},
}, {
	name: "no inodes are left", prepare: (*faultyHost).smallDisk, warning: "no inodes",
	cause: func(h *faultyHost) {
		h.fillInodes()
		h.tryInVain(good("innocent"), "no inodes")
	},
}, {
	name: "a restart on a full disk", prepare: (*faultyHost).smallDisk, warning: tooFull, restarts: true,
	cause:  func(h *faultyHost) { h.restartWith(h.fillDisk) },
	healed: (*faultyHost).nothingSetAside,
}, {
	name: "the clerk restarts on a full disk", onClerk: true, prepare: (*faultyHost).smallDisk,
	warning: tooFull, restarts: true,
	cause:  func(h *faultyHost) { h.restartWith(h.fillDisk) },
	healed: (*faultyHost).nothingSetAside,
}, {
	name: "a restart with no room for a database", prepare: (*faultyHost).smallDisk, restarts: true,
	cause: func(h *faultyHost) {
		h.restartWith(func() {
			h.remove(h.data("outbox.db"))
			h.fillDisk()
			// Half a database fits.
			testenv.OK(h.t, os.Truncate(h.data("filler"), testenv.Must(os.Stat(h.data("filler"))).Size()-8192))
		})
		h.awaitStandBy("no space left")
	},
	healed: (*faultyHost).nothingSetAside,
}, {
	name: "a restart with no inode for a lock", prepare: (*faultyHost).smallDisk, warning: "no inodes", restarts: true,
	cause: func(h *faultyHost) {
		h.restartWith(func() {
			h.remove(h.data("node.lock"), h.data("bot.lock"))
			h.fillInodes()
		})
	},
	healed: func(h *faultyHost) { h.awaitFile(h.data("node.lock")) },
}, {
	name: "a restart on a read-only disk", prepare: (*faultyHost).smallDisk, restarts: true,
	cause: func(h *faultyHost) {
		h.restartWith(func() { h.tool("mount", "-o", "remount,ro", h.n.DataDir) })
		h.cure = func() { h.tool("mount", "-o", "remount,rw", h.n.DataDir) }
		h.awaitStandBy("read-only file system")
	},
	healed: (*faultyHost).nothingSetAside,
}}

var limitFaults = []hostFault{{
	name: "the kernel kills a build for want of memory", prepare: (*faultyHost).ownMemory, warning: "out of memory",
	cause: func(h *faultyHost) {
		h.pull = h.open(files{"on-build": `[ -f "$MARKS/go" ] || { ` + hold("building") + "kill -9 $$; }\n"})
		h.awaitMark("building")
		h.setMemory(1000)
		h.cure = func() { h.setMemory(3 << 20) }
		h.mark("go")
		h.verdict(h.pull, netcache.Inconclusive, "out of memory")
	},
}, {
	name: "the node is out of file descriptors",
	cause: func(h *faultyHost) {
		h.limit("nofile", 3)
		h.awaitLog("the bot's health is not known") // its pages cannot answer
		contains(h.t, h.n.Log(), "too many open files")
	},
}, {
	name: "no process can be started", prepare: (*faultyHost).asNobody, warning: "cannot start a process",
	cause: func(h *faultyHost) {
		h.limit("nproc", 1)
		h.tryInVain(good("innocent"), "cannot start a process")
	},
}, {
	name: "nobody reads stdout", restarts: true,
	cause: func(h *faultyHost) {
		pipe := h.blockedStdout()
		h.cure = func() { go func() { _, _ = io.Copy(io.Discard, pipe) }() }
		h.restart()
		h.awaitBot(h.n, h.base)
		starts := h.starts()
		h.crashBot()
		h.eventually("the bot is restarted", func() bool { return h.starts() > starts })
	},
}, {
	name: "stdout takes no lines", warning: "lines were dropped", restarts: true,
	cause: func(h *faultyHost) {
		pipe := h.blockedStdout()
		h.restart()
		h.awaitBot(h.n, h.base)
		testenv.OK(h.t, pipe.Close())
		h.cure = func() {
			reader := testenv.Must(os.Open(pipe.Name()))
			go func() {
				defer reader.Close()
				_, _ = io.Copy(io.Discard, reader)
			}()
		}
	},
}}

// deleting returns the cause that deletes things in data_dir, and waits until they are back.
func deleting(names ...string) func(*faultyHost) {
	return func(h *faultyHost) {
		for _, name := range names {
			h.remove(h.data(name))
		}
		for _, name := range names {
			h.awaitFile(h.data(name))
		}
	}
}

// stillItself checks that the node's commands work, and that it is the same node after a kill.
func (h *faultyHost) stillItself() {
	h.run(h.n, 0, "backup", filepath.Join(h.n.Dir, "backup.tar"))
	before := h.self(h.n)
	h.n.Kill()
	h.awaitBot(h.up(h.n), before.Head)
	h.awaitState(h.pull, netcache.Passed)
}

// ownPath is a build that writes down where it is, and a bot that needs that place.
var ownPath = files{
	"on-build": `echo "$PWD" >built-in` + "\n",
	"on-start": `cd "$(cat built-in)" || exit 1` + "\n",
}

// emptyObjects does to the node's repository what a power cut may.
func (h *faultyHost) emptyObjects() {
	loose := testenv.Must(filepath.Glob(h.data("repo/objects/??/*")))
	packs := testenv.Must(filepath.Glob(h.data("repo/objects/pack/*.pack")))
	path := h.data(filepath.Join("repo/objects", string(h.base[:2]), string(h.base[2:])))
	if !slices.Contains(loose, path) {
		path = packs[0]
	}
	h.remove(path)
	h.write(path, "")
}

var dataDirFaults = []hostFault{{
	name: "an empty object in the repository", cause: (*faultyHost).emptyObjects, healed: (*faultyHost).land,
}, {
	name: "an empty object in the clerk's repository", onClerk: true, restarts: true,
	cause: func(h *faultyHost) { h.restartWith(h.emptyObjects) }, healed: (*faultyHost).land,
}, {
	name:  "the repository is deleted",
	cause: func(h *faultyHost) { h.remove(h.data("repo")) }, healed: (*faultyHost).land,
}, {
	name:   "the small files are deleted",
	cause:  deleting("node.key", "node.lock", "host.json", "netcache.db", "state", "shared/sloth"),
	healed: (*faultyHost).stillItself,
}, {
	name: "the clerk's key and databases are deleted", onClerk: true,
	cause: func(h *faultyHost) {
		h.remove(h.data("outbox.db"), h.data("bot.lock"))
		deleting("node.key", "netcache.db")(h)
	},
	healed: (*faultyHost).stillItself,
}, {
	name: "the logs are deleted", cause: deleting("logs"),
	healed: func(h *faultyHost) { h.run(h.n, 0, "logs") },
	base:   files{"on-start": "echo hello\n"},
}, {
	name: "the releases are deleted", base: ownPath, restarts: true,
	cause: func(h *faultyHost) {
		h.remove(h.data("releases"))
		h.awaitLog("was deleted while the bot ran")
	},
}, {
	name: "the state is deleted", warning: "so the bot has started with none", restarts: true, lasting: "state",
	cause: func(h *faultyHost) { h.remove(h.data("work")) },
}, {
	name: "data_dir is moved away under the node", base: ownPath, restarts: true,
	warning: "so the bot has started with none", lasting: "state",
	cause: func(h *faultyHost) {
		testenv.OK(h.t, os.Rename(h.n.DataDir, h.n.DataDir+".old"))
		h.awaitLog("was deleted while the bot ran")
	},
	healed: (*faultyHost).stillItself,
}, {
	name: "data_dir is moved between two starts", base: ownPath, restarts: true,
	cause: func(h *faultyHost) {
		h.write(h.data("state/note"), "kept")
		h.restartWith(func() {
			moved := h.n.DataDir + ".moved"
			testenv.OK(h.t, os.Rename(h.n.DataDir, moved))
			h.n.DataDir = moved
			testenv.OK(h.t, h.n.Configure(fmt.Sprintf("data_dir: %q", moved)))
		})
		h.awaitRead(h.data("state/note"), "kept")
	},
}, {
	name: "bwaa upgrade of a bot that is down", restarts: true, lasting: "crash-loop",
	base: files{"on-start": `[ ! -f "$MARKS/ruined" ] || exit 1` + "\n"},
	cause: func(h *faultyHost) {
		h.mark("ruined")
		h.crashBot()
		h.awaitWarning(h.n, "exited with status 1")
		h.run(h.n, 1, "upgrade", string(h.base))
		h.remove(filepath.Join(h.marks, "ruined"))
		h.run(h.n, 0, "upgrade", string(h.base))
	},
}, {
	name: "a folder in the state has a Latin-1 name",
	cause: func(h *faultyHost) {
		testenv.OK(h.t, os.Mkdir(h.data("state/caf\xe9"), 0o700))
		h.write(h.data("state/caf\xe9/men\xfc"), "soup")
		h.pull = h.open(files{"on-start": `grep -r soup "$BWAA_STATE_DIR" || exit 1` + "\n"})
	},
}}

// rollBack lands the pull request, and then takes the host back.
func (h *faultyHost) rollBack() {
	h.t.Helper()
	h.land()
	h.run(h.n, 0, "rollback")
	h.awaitBot(h.n, h.base)
}

var buildFaults = []hostFault{{
	name: "a build links to the state", base: files{"on-build": `ln -s "$BWAA_STATE_DIR" files` + "\n"},
	cause: func(h *faultyHost) { h.write(h.data("state/note"), "old") },
	healed: func(h *faultyHost) {
		h.rollBack()
		h.write(h.data("state/note"), "new")
		h.awaitRead("files/note", "new")
	},
}, {
	name: "a build installs into HOME and TMPDIR",
	base: files{"on-build": `for dir in "$HOME" "$TMPDIR"; do cp story.txt "$dir/installed"; done
		ln -s "$HOME" home; ln -s "$TMPDIR" tmp` + "\n"},
	cause: func(h *faultyHost) { h.pull = h.open(files{"story.txt": "two\n"}) },
	healed: func(h *faultyHost) {
		h.awaitRead("home/installed", "two\n")
		h.rollBack()
		h.awaitRead("home/installed", "one\n")
		h.awaitRead("tmp/installed", "one\n")
	},
}, {
	name: "a cache in HOME is read-only, and holds the path of its release", prepare: (*faultyHost).asNobody,
	base: files{"on-build": `cache=$HOME/cache
		[ -d "$cache" ] || { mkdir "$cache"; pwd >"$cache/for"; chmod -R a-w "$cache"; }
		[ "$(cat "$cache/for")" = "$PWD" ] || exit 1` + "\n"},
	cause: func(*faultyHost) {}, healed: (*faultyHost).rollBack,
}, {
	name: "a clean-up job takes what the build left in TMPDIR", restarts: true, lasting: "crash-loop",
	base: files{"on-build": `touch "$TMPDIR/library"` + "\n", "on-start": `[ -f "$TMPDIR/library" ] || exit 1` + "\n"},
	cause: func(h *faultyHost) {
		h.remove(testenv.Must(filepath.Glob(h.data("work/*/tmp/library")))...)
		h.restart()
	},
}}

// hiddenBeside gives the host a folder with a hidden file, and a readable one beside it.
func (h *faultyHost) hiddenBeside() {
	testenv.Need(h.t, sandbox.Available())
	etc := filepath.Join(h.n.Dir, "etc")
	testenv.OK(h.t, os.Mkdir(etc, 0o700))
	h.write(etc+"/resolv.conf", "first")
	h.write(etc+"/secret", "first")
	testenv.OK(h.t, h.n.Configure(fmt.Sprintf("bot: {hidden: [%q]}", etc+"/secret")))
}

func (h *faultyHost) replaceBeside() {
	etc := filepath.Join(h.n.Dir, "etc")
	for _, text := range []string{"second", "third"} {
		for _, name := range []string{"secret", "resolv.conf"} {
			h.write(etc+"/new", text)
			testenv.OK(h.t, os.Rename(etc+"/new", filepath.Join(etc, name)))
		}
		h.awaitRead(etc+"/resolv.conf", text)
		h.awaitRead(etc+"/secret", "open "+etc+"/secret: permission denied")
	}
}

var neighbourFaults = []hostFault{{
	name: "a stray copy of the bot holds its port", restarts: true, lasting: "crash-loop",
	cause: func(h *faultyHost) {
		address := fmt.Sprint("127.0.0.1:", h.n.BotPort)
		h.restartWith(func() {
			stray := &http.Server{Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
			listener := testenv.Must(net.Listen("tcp", address))
			go func() { _ = stray.Serve(listener) }()
			h.cure = func() { _ = stray.Close() }
			h.t.Cleanup(h.cure)
		})
		if page := h.awaitSelf(h.n, "name the port", func(page api.Netinit) bool {
			return strings.Contains(fmt.Sprint(page.Warnings), address+") is taken")
		}); page.Healthy {
			h.t.Error("the node is healthy on the stray's answers")
		}
	},
}, {
	name:    "a file beside a hidden path is replaced",
	prepare: (*faultyHost).hiddenBeside, cause: (*faultyHost).replaceBeside,
}, {
	name: "a file beside a hidden path is replaced, without root",
	prepare: func(h *faultyHost) {
		h.hiddenBeside()
		h.asNobody()
		h.tool(append(h.n.Prefix, "unshare", "--map-root-user", "--mount", "true")...)
	},
	cause: (*faultyHost).replaceBeside,
}}
