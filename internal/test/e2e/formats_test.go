package e2e

import (
	"archive/tar"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cli/setup"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

var newFixture = flag.String("new-fixture", "",
	"the `name` under which to add what this version stores to testdata/formats")

// fixtureFacts go with a fixture: an archive of all that one release stored. It has the origin,
// a backup, and the data folders of three deputies and a tester that were killed during a trial.
type fixtureFacts struct {
	Tip       netcache.Head
	Failed    netcache.PullRef
	Running   netcache.PullRef
	Snapshots []json.RawMessage // of each node
	Invite    string
	Config    string
}

// fixtureHosts adds a fixture's four nodes. An address is part of what a node stores, so theirs
// are fixed, below those of FreePort.
func (w *network) fixtureHosts() {
	w.eventually("no other test has the fixtures' ports", func() bool {
		twin, err := net.ListenPacket("udp", "127.0.0.1:11900")
		if err == nil {
			w.t.Cleanup(func() {
				for _, n := range w.Nodes() {
					n.Stop()
				}
				testenv.OK(w.t, twin.Close())
			})
		}
		return err == nil
	})
	for i := range 4 {
		spec := w.spec()
		if spec.Addr = netcache.Addr(fmt.Sprint("127.0.0.1:", 11900+i)); i < 3 {
			spec.User = botworld.Owner
		}
		w.add(spec)
	}
	w.deputise()
}

func (w *network) cutOffGitHub() {
	w.GitHub.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(http.StatusBadGateway)
	})
}

func snapshotOf(t *testing.T, dataDir string) (text json.RawMessage) {
	cache := testenv.Must(netcache.Open(filepath.Join(dataDir, "netcache.db")))
	cache.View(func(s *netcache.State) { text = testenv.Must(json.Marshal(s.Snapshot)) })
	testenv.OK(t, cache.Close())
	return text
}

func TestEveryReleasesDataOpensWhole(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		t.Run("writing", func(t *testing.T) { writeFixture(t, "testdata/formats/"+*newFixture+".tar.gz") })
	}
	fixtures := testenv.Must(filepath.Glob("testdata/formats/*.tar.gz"))
	if len(fixtures) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, path := range fixtures {
		t.Run(filepath.Base(path), func(t *testing.T) { openFixture(t, path) })
	}
}

func writeFixture(t *testing.T, path string) {
	w := newWorld(t)
	w.fixtureHosts()
	irc := testenv.Must(w.ServeIRC())
	clerk, tester := w.Nodes()[0], w.Nodes()[3]
	for _, n := range w.Nodes() {
		testenv.OK(t,
			n.Configure(fmt.Sprintf(ircLayer+
				"fleet: {networks: [{name: net, server: %[1]q, tls: false, channels: [\"#logged\"]}], "+
				"retention: 800000h}", irc, "")))
		w.up(n)
	}
	w.awaitSeats(clerk)
	w.awaitFleet(1, 1)
	testenv.Must(realserver.Connect(irc, "ann", "#logged")).Send("PRIVMSG #logged :a line to keep")
	w.eventually("the line is stored", func() bool {
		return slices.ContainsFunc(w.Nodes(), func(n *node) bool { return onDisk(n, "a line to keep") })
	})
	facts := fixtureFacts{
		Tip: w.push(good("newer")), Config: string(testenv.Must(os.ReadFile(testenv.Root(t) + "/config.example.yaml"))),
	}
	for _, n := range w.Nodes() {
		w.awaitBot(n, facts.Tip)
	}
	w.awaitSeats(clerk)
	testenv.OK(t, os.WriteFile(tester.DataDir+"/state/memory", []byte("the bot's own"), 0o600))
	facts.Failed = w.open(crash)
	w.awaitStatus(facts.Failed, "failure")
	facts.Running = w.open(files{"on-build": hold("building")})
	w.awaitMark("building")
	w.cutOffGitHub()
	w.run(clerk, 0, "sloth", "7ms")
	w.run(clerk, 0, "pause")
	w.awaitCache(tester, "of the pause", func(page api.Netcache) bool { return page.Rollout.Paused })
	w.eventually("the clerk's post on its sloth is in the outbox", func() bool {
		return strings.Contains(string(testenv.Must(os.ReadFile(clerk.DataDir+"/outbox.db"))), "update-sloth`: 7ms")
	})

	kept := filepath.Join(w.Dir, "kept")
	testenv.OK(t, os.Mkdir(kept, 0o700))
	w.run(clerk, 0, "backup", kept+"/backup.tar")
	invite := testenv.Must(clerk.Command(t.Context(), "invite").Output())
	facts.Invite = testenv.Must(setup.ParseInvite(string(invite))).String()
	for _, n := range w.Nodes() {
		n.Kill()
	}
	w.eventually("the bots have ended", func() bool { return len(w.processes("")) == 0 })
	for _, n := range w.Nodes() {
		facts.Snapshots = append(facts.Snapshots, snapshotOf(t, n.DataDir))
		testenv.OK(t, os.Rename(n.DataDir, fmt.Sprint(kept, "/data-", n.Index)))
	}
	testenv.OK(t, errors.Join(os.RemoveAll(w.Origin.Dir+"/hooks"), os.Rename(w.Origin.Dir, kept+"/origin.git"),
		os.WriteFile(kept+"/facts.json", testenv.Must(json.Marshal(facts)), 0o600)))

	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600) // a fixture is never rewritten
	testenv.OK(t, err)
	zipped := gzip.NewWriter(file)
	archive := tar.NewWriter(zipped)
	testenv.OK(t, errors.Join(archive.AddFS(os.DirFS(kept)), archive.Close(), zipped.Close(), file.Close()))
}

// unpack puts a fixture's files in a new folder.
func unpack(t *testing.T, path, dir string) (facts fixtureFacts) {
	testenv.OK(t, os.Mkdir(dir, 0o700))
	file, root := testenv.Must(os.Open(path)), testenv.Must(os.OpenRoot(dir))
	defer file.Close()
	defer root.Close()
	for archive := tar.NewReader(testenv.Must(gzip.NewReader(file))); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			testenv.OK(t, json.Unmarshal(testenv.Must(root.ReadFile("facts.json")), &facts))
			return facts
		}
		testenv.OK(t, err)
		switch header.Typeflag {
		case tar.TypeDir:
			testenv.OK(t, root.Mkdir(header.Name, 0o700))
		case tar.TypeSymlink:
			testenv.OK(t, root.Symlink(header.Linkname, header.Name))
		default:
			testenv.OK(t,
				root.WriteFile(header.Name, testenv.Must(io.ReadAll(archive)), header.FileInfo().Mode().Perm()))
		}
	}
}

// lost names the first value in old that is not in now, which may have more fields.
func lost(path string, old, now any) string {
	oldFields, isObject := old.(map[string]any)
	nowFields, _ := now.(map[string]any)
	for name, value := range oldFields {
		if what := lost(path+"."+name, value, nowFields[name]); what != "" {
			return what
		}
	}
	oldItems, isList := old.([]any)
	nowItems, _ := now.([]any)
	for i, value := range oldItems {
		if i >= len(nowItems) {
			return fmt.Sprint(path, ".", i)
		}
		if what := lost(fmt.Sprint(path, ".", i), value, nowItems[i]); what != "" {
			return what
		}
	}
	if !isObject && !isList && !reflect.DeepEqual(old, now) {
		return fmt.Sprintf("%s, which was %v and is %v", path, old, now)
	}
	return ""
}

func openFixture(t *testing.T, path string) {
	w := newWorld(t)
	kept := filepath.Join(w.Dir, "kept")
	facts := unpack(t, path, kept)
	w.fixtureHosts() // their clones are at the first commit, as they were
	testenv.OK(t, errors.Join(os.RemoveAll(w.Origin.Dir), os.Rename(kept+"/origin.git", w.Origin.Dir)))
	testenv.Must(config.Parse("config.yaml", facts.Config))
	if invite := testenv.Must(setup.ParseInvite(facts.Invite)); invite.Clerk.Addr != w.clerk().Addr ||
		len(invite.Deputies) != 3 {
		t.Errorf("the invite is read as %+v", invite)
	}
	w.run(w.clerk(), 0, "restore", kept+"/backup.tar")
	contains(t, string(snapshotOf(t, w.clerk().DataDir)), string(facts.Failed.Head))
	testenv.OK(t, os.RemoveAll(w.clerk().DataDir))

	w.cutOffGitHub() // this one has not heard of those pull requests
	for _, n := range w.Nodes() {
		testenv.OK(t, os.Rename(fmt.Sprint(kept, "/data-", n.Index), n.DataDir))
		var old, now any
		testenv.OK(t,
			errors.Join(json.Unmarshal(facts.Snapshots[n.Index], &old), json.Unmarshal(snapshotOf(t, n.DataDir), &now)))
		if what := lost("snapshot", old, now); what != "" {
			t.Errorf("node %d has lost %s", n.Index, what)
		}
		testenv.OK(t, n.Configure("fleet: {enabled: false, networks: []}"))
	}
	for _, n := range w.Nodes() {
		testenv.OK(t, n.Start())
	}
	tester := w.Nodes()[3]
	for _, n := range w.Nodes() {
		w.awaitBot(n, facts.Tip)
		w.awaitSelf(n, "be under the old order", func(page api.Netinit) bool { return page.Sloth.String() == "7ms" })
		if log := n.Log(); strings.Contains(log, "damaged") || strings.Contains(log, "building the bot") {
			t.Errorf("node %d did not take its folder as it was:\n%s", n.Index, log)
		}
	}
	w.verdict(facts.Failed, netcache.Failed, "exited with status 3")
	w.verdict(facts.Running, netcache.Failed, "the node died once the code had started")
	state, _ := askBot(tester, "/env/BWAA_STATE_DIR")
	if string(testenv.Must(os.ReadFile(state+"/memory"))) != "the bot's own" || !w.cache().Rollout.Paused {
		t.Error("the bot's state or the pause is lost")
	}
	contains(t, w.run(tester, 0, "fleet", "search", "keep"), "#logged <ann> a line to keep")
	contains(t, w.run(tester, 0, "logs", fmt.Sprint(facts.Failed.PR)), "no such plugin")
	contains(t, w.run(tester, 0, "rollback"), w.base.Short())
	w.GitHub.SetFault(nil)
	w.awaitPost(bwaadcast.Behavior, "the post that was waiting", func(p bwaadcast.Post) bool {
		return p.Behavior == "clerk-update-sloth" && p.Addr == w.clerk().Addr
	})
}

func TestANewerReleasesDataIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.addDeputies()
	w.deputise()
	n := w.up(w.clerk())
	n.Stop()
	for _, name := range []string{"netcache.db", "outbox.db", "raft/raft.db", "host.json"} {
		path := filepath.Join(n.DataDir, name)
		current := testenv.Must(os.ReadFile(path))
		if name == "host.json" {
			testenv.OK(t, os.WriteFile(path, []byte(`{"format": 99, "live": "of another shape"}`), 0o600))
		} else {
			db := testenv.Must(bolt.Open(path, 0o600, nil))
			testenv.OK(t,
				errors.Join(db.Update(func(tx *bolt.Tx) error {
					return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("99"))
				}), db.Close()))
		}
		newer := testenv.Must(os.ReadFile(path))
		contains(t, w.run(n, 1, "run"), name, "newer bwaa", "format 99", "upgrade bwaa")
		if !slices.Equal(newer, testenv.Must(os.ReadFile(path))) {
			t.Errorf("%s was changed", name)
		}
		testenv.OK(t, os.WriteFile(path, current, 0o600))
	}
}
