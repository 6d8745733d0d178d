package netcache

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/bwaa-net/bwaa/internal/base/boltfile"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

var (
	clerkPrivate = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	clerkKey     = KeyOf(clerkPrivate.Public().(ed25519.PublicKey))
)

func openCache(t *testing.T, path string) *Cache {
	t.Helper()
	c, err := Open(path)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func commit(t *testing.T, c *Cache, changes ...Change) {
	t.Helper()
	for _, change := range changes {
		testenv.OK(t, c.Commit(change, clerkPrivate, nil))
	}
}

// busyClerk returns a cache with a row in most tables.
func busyClerk(t *testing.T, path string) *Cache {
	c := openCache(t, path)
	commit(t, c, TakeOffice{Bot: botOn("1", "a")}, CheckIn{Bot: botOn("2", "a")},
		CheckIn{Bot: botOn("3", "b")}, Gone{addrOf("3"), addrOf("1")},
		Survey{
			Base{"main", headOf("a"), headOf("a")}, map[Head]int{headOf("a"): 0},
			[]Pull{{PullRef: PullRef{7, headOf("71")}, Admitted: true}},
		},
		Plan{}, Sloth{Delay: time.Second}, SetRecord{addrOf("2"), "chat \"é\"", []byte(`{"a":"<b>"}`)})
	id := c.state.TrialList()[0].ID
	commit(t, c, Assign{id, addrOf("2"), addrOf("1")}, Transition{id, headOf("7a"), headOf("7a"), addrOf("2")})
	return c
}

func sameState(t *testing.T, got, want *Cache) {
	t.Helper()
	if g, w := encode(t, got.state.Snapshot), encode(t, want.state.Snapshot); g != w {
		t.Errorf("the caches differ:\n%s\n%s", g, w)
	}
}

func TestACacheOpensAsItWasClosed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	c := busyClerk(t, path)
	for range historySize {
		commit(t, c, Pause(true), Pause(false))
	}
	testenv.OK(t, errors.Join(c.SetNote("n", 5), c.Close()))
	again := openCache(t, path)
	sameState(t, again, c)
	var note int
	if err := again.Note("n", &note); err != nil || note != 5 {
		t.Errorf("the note is %d, %v", note, err)
	}
}

func TestFollowersTakeUpdatesAndNoticeGaps(t *testing.T) {
	dir := t.TempDir()
	clerk, dispatcher, tester := busyClerk(t, dir+"/c"), openCache(t, dir+"/d"), openCache(t, dir+"/t")
	for _, c := range []*Cache{dispatcher, tester} {
		testenv.OK(t, c.Follow(clerk.News(Version{})))
	}
	commit(t, clerk, CheckIn{Bot: botOn("4", "a")}, Pause(true))
	news := clerk.News(dispatcher.state.Version)
	if news.Snapshot != nil || len(news.Updates) != 2 || bytes.Contains(news.Updates[0].Body, []byte(addrOf("2"))) {
		t.Fatalf("a join should send only what changed: %s", encode(t, news))
	}
	if err := tester.FollowRelayed(news.Updates[1:], clerkKey); !errors.Is(err, ErrGap) {
		t.Errorf("a gap gives %v", err)
	}
	forged := Update{
		bytes.Replace(news.Updates[0].Body, []byte("key-4"), []byte("key-X"), 1), news.Updates[0].Signature,
	}
	if err := tester.FollowRelayed([]Update{forged}, clerkKey); !errors.Is(err, ErrGap) {
		t.Errorf("an update that a dispatcher changed gives %v", err)
	}
	for range 2 { // a repeat does no harm
		testenv.OK(t, dispatcher.Follow(news))
	}
	testenv.OK(t, tester.FollowRelayed(dispatcher.News(tester.state.Version).Updates, clerkKey))
	sameState(t, tester, clerk)
}

func TestAFollowerWritesItsNewsSoon(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		clerk, member := busyClerk(t, dir+"/c"), openCache(t, dir+"/m")
		news := func(paused Pause) error {
			commit(t, clerk, paused)
			return member.Follow(clerk.News(member.state.Version))
		}
		crashed := func(name string) *Cache {
			testenv.OK(t, os.WriteFile(dir+name, testenv.Must(os.ReadFile(dir+"/m")), 0o600))
			return openCache(t, dir+name)
		}
		testenv.OK(t, errors.Join(news(true), news(false)))
		time.Sleep(saveDelay)
		synctest.Wait()
		sameState(t, crashed("/later"), clerk)

		testenv.OK(t, news(true))
		commit(t, member, TakeOffice{Bot: botOn("2", "a")})
		sameState(t, crashed("/as-clerk"), member)

		member = openCache(t, dir+"/failing")
		testenv.OK(t, errors.Join(news(false), member.store.db.Close(), news(true)))
		time.Sleep(2 * saveDelay)
		if news(false) == nil {
			t.Error("a failure to write is never reported")
		}
	})
}

func TestARestoredClerkIsNotTakenForAStaleOne(t *testing.T) {
	dir := t.TempDir()
	clerk, member := busyClerk(t, dir+"/c"), openCache(t, dir+"/m")
	var backup bytes.Buffer
	testenv.Must(clerk.WriteTo(&backup))
	commit(t, clerk, Pause(true), Pause(false), Pause(true))
	testenv.OK(t, errors.Join(member.Follow(clerk.News(Version{})), os.WriteFile(dir+"/r", backup.Bytes(), 0o600)))
	restored := openCache(t, dir+"/r")
	commit(t, restored, TakeOffice{Bot: botOn("1", "a")})
	testenv.OK(t, member.Follow(restored.News(member.state.Version)))
	sameState(t, member, restored)
}

func TestAChangeThatIsNotStoredIsNotSeen(t *testing.T) {
	c := busyClerk(t, filepath.Join(t.TempDir(), "db"))
	before := encode(t, c.state.Snapshot)
	unreplicated := c.Commit(Pause(true), clerkPrivate, func(Update) error { return errors.New("no quorum") })
	halfRefused := c.Commit(Changes{CheckIn{Bot: botOn("5", "a")}, Retry(99)}, clerkPrivate, nil)
	testenv.OK(t, c.Close())
	unwritten := c.Commit(Pause(true), clerkPrivate, nil)
	if unreplicated == nil || !errors.Is(halfRefused, ErrRefused) ||
		unwritten == nil || encode(t, c.state.Snapshot) != before {
		t.Errorf("%v, %v and %v should have changed nothing", unreplicated, halfRefused, unwritten)
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	c := busyClerk(t, path)
	testenv.OK(t,
		c.store.db.Update(func(tx *bolt.Tx) error {
			return tx.Bucket([]byte("meta")).Put([]byte("format"), []byte("99"))
		}))
	testenv.OK(t, c.Close())
	for range 2 {
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "upgrade bwaa") {
			t.Errorf("got %v", err)
		}
	}
}

func TestADamagedDatabaseIsSetAside(t *testing.T) {
	source := filepath.Join(t.TempDir(), "db")
	testenv.OK(t, busyClerk(t, source).Close())
	whole := testenv.Must(os.ReadFile(source))
	meta := 2 * os.Getpagesize()
	for name, content := range map[string][]byte{
		"garbage":   bytes.Repeat([]byte("junk"), 9000),
		"tiny":      []byte("junk"),
		"truncated": whole[:meta+100],
		"bad pages": append(bytes.Clone(whole[:meta]), bytes.Repeat([]byte{0xff}, len(whole)-meta)...),
		"bad row":   bytes.ReplaceAll(whole, []byte(`"role":"TEST"`), []byte(`"role":TEST""`)),
	} {
		path := filepath.Join(t.TempDir(), "db")
		testenv.OK(t, os.WriteFile(path, content, 0o600))
		_, err := Open(path)
		damaged, ok := errors.AsType[*boltfile.DamagedError](err)
		if !ok || !bytes.Equal(testenv.Must(os.ReadFile(damaged.Aside)), content) {
			t.Fatalf("%s: got %v, want the file set aside as it was", name, err)
		}
		if c := openCache(t, path); len(c.state.Bots) != 0 {
			t.Errorf("%s: the new cache is not empty", name)
		}
	}
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]Addr{
		"10.0.0.1:80": "10.0.0.1:80", "[2001:DB8:0::1]:80": "[2001:db8::1]:80", "[::ffff:10.0.0.1]:80": "10.0.0.1:80",
		"0.0.0.0:80": "", "10.0.0.1:0": "", "example.com:80": "", "10.0.0.1": "",
	} {
		if got, _ := ParseAddr(text); got != want {
			t.Errorf("%s is %q, want %q", text, got, want)
		}
	}
	if id := ID("[::1]:80", headOf("a"), Tester); id != "[::1]:80:"+string(headOf("a"))+":TEST" {
		t.Errorf("the ID is %s", id)
	}
}

func TestAFollowerGoesOnInMemoryWhileItsDiskRefuses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "follower")
	clerk, follower := busyClerk(t, filepath.Join(t.TempDir(), "clerk")), openCache(t, path)
	testenv.OK(t, follower.store.db.Close())
	for _, paused := range []Pause{true, false, true} {
		commit(t, clerk, paused)
		if err := follower.Follow(clerk.News(follower.state.Version)); !errors.Is(err, boltfile.ErrUnsaved) {
			testenv.OK(t, err)
		}
		if follower.flush() == nil {
			t.Fatal("the disk should refuse")
		}
		sameState(t, follower, clerk)
	}
	var err error
	follower.store, _, err = openStore(path)
	testenv.OK(t, errors.Join(err, follower.Close()))
	sameState(t, openCache(t, path), clerk)
}
