// Package e2e tests the built binary: real processes and real git, against botworld's mocks.
package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// The programs that TestMain builds.
var bwaa, racingBwaa, testbot string

// Under go test -race, these tests run nodes that have the race detector too. Such nodes are slow:
// all would take twice as long, and in a burst of chat they can lag by more than docs/chat.md allows.
var racing = flag.String("racing",
	"FourNodes|PushCancels|VerdictOutlivesTheClerk/killed|NATS|OpenAPI|ChatOnDiscord|FleetStores|FleetLoses",
	"the `tests` whose nodes have the race detector, under -race")

func programFor(t *testing.T) string {
	if testenv.Race() && regexp.MustCompile(*racing).MatchString(t.Name()) {
		return racingBwaa
	}
	return bwaa
}

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them than there are cores run well together.
	_ = flag.Set("test.parallel", "4")
	flag.Parse()
	if testing.Short() {
		fmt.Println("not under -short: these tests build the binary, and run networks of it for minutes")
		return
	}
	dir, err := os.MkdirTemp("", "bwaa-e2e-")
	if err == nil {
		bwaa, testbot = filepath.Join(dir, "bwaa"), filepath.Join(dir, "testbot")
		racingBwaa = filepath.Join(dir, "racing", "bwaa")
		err = build()
	}
	status := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func build() error {
	builds := []*exec.Cmd{
		exec.Command("go", "build", "-o", bwaa, "../../../cmd/bwaa"),
		exec.Command("go", "build", "-o", testbot, "./testdata/testbot"),
	}
	if testenv.Race() {
		for _, static := range builds { // as the packages are built, which the build cache then has
			static.Env = append(os.Environ(), "CGO_ENABLED=0")
		}
		builds = append(builds, exec.Command("go", "build", "-race", "-o", racingBwaa, "../../../cmd/bwaa"))
	}
	for _, cmd := range builds {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("go build: %w\n%s", err, out)
		}
	}
	return os.Setenv("GORACE", "atexit_sleep_ms=0")
}

// TestSourcesAreRead makes go test run this package again when any source has changed:
// its cache knows only the files that a test opens.
func TestSourcesAreRead(t *testing.T) {
	count := 0
	testenv.OK(t, filepath.WalkDir(testenv.Root(t), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Name() == ".git" && entry.IsDir() {
			return cmp.Or(err, fs.SkipDir)
		}
		if _, err := os.Stat(path); err == nil && filepath.Ext(path) == ".go" {
			count++
		}
		return nil
	}))
	if count == 0 {
		t.Fatal("the sources are not where this test looks")
	}
}
