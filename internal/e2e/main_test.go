// Package e2e tests the built binary: real processes and real git, against botworld's mocks.
package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
)

// The programs that TestMain builds.
var bwaa, testbot string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "bwaa-e2e-")
	if err == nil {
		bwaa, testbot = filepath.Join(dir, "bwaa"), filepath.Join(dir, "testbot")
		err = build()
	}
	status := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		// These tests mostly wait, so more of them than there are cores run well together.
		_ = flag.Set("test.parallel", "4")
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func build() error {
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	for _, args := range [][]string{{"-race=" + strconv.FormatBool(race), "-o", bwaa, "../../cmd/bwaa"}, {"-o", testbot, "./testdata/testbot"}} {
		if out, err := exec.Command("go", append([]string{"build"}, args...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("go build: %w\n%s", err, out)
		}
	}
	return os.Setenv("GORACE", "atexit_sleep_ms=0")
}

// TestSourcesAreRead makes go test run this package again when any source has changed:
// its cache knows only the files that a test opens.
func TestSourcesAreRead(t *testing.T) {
	count := 0
	for _, pattern := range []string{"../../cmd/*/*", "../../*/*.go", "../../internal/*/*.go", "../../web/*", "../../internal/ui/assets/*"} {
		files, _ := filepath.Glob(pattern)
		for _, file := range files {
			if _, err := os.Stat(file); err == nil {
				count++
			}
		}
	}
	if count == 0 {
		t.Fatal("the sources are not where this test looks")
	}
}
