package sandbox_test

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/sandbox"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestMain(m *testing.M) {
	supervisor.RunHelper()
	os.Exit(m.Run())
}

func TestAReplacedFileStaysReadableAndAHiddenOneHidden(t *testing.T) {
	testenv.Need(t, sandbox.Available())
	testenv.Need(t, exec.Command("unshare", "--map-root-user", "--mount", "true").Run())
	etc, shared := t.TempDir(), t.TempDir()
	replace := func(name, text string) {
		testenv.OK(t, os.WriteFile(etc+"/new", []byte(text), 0o600))
		testenv.OK(t, os.Rename(etc+"/new", filepath.Join(etc, name)))
	}
	replace("secret", "secret")
	replace("resolv.conf", "first")

	group := testenv.Must(supervisor.OpenGroup(t.Context(), t.TempDir()+"/lock", 0))
	defer group.Close()
	printed, output := io.Pipe()
	bot := testenv.Must(group.Start(supervisor.Spec{
		Command: `while :; do echo "$(cat secret late resolv.conf 2>/dev/null)"; sleep 0.02; done`,
		Dir:     etc, Env: []string{"PATH=" + os.Getenv("PATH")}, Output: output,
		Sandbox: &sandbox.Policy{
			Hidden: []string{etc + "/secret", etc + "/late"}, Read: []string{shared}, Scratch: shared + "/replaced",
		},
	}))
	defer bot.Stop()
	defer printed.Close()
	defer time.AfterFunc(time.Minute, bot.Stop).Stop()

	lines := bufio.NewScanner(printed)
	await := func(want string) {
		for lines.Scan() {
			if strings.Contains(lines.Text(), "secret") {
				t.Fatalf("the bot has read %q", lines.Text())
			}
			if lines.Text() == want {
				return
			}
		}
		t.Fatalf("the bot never read %q", want)
	}
	await("first")
	for _, text := range []string{"second", "third"} {
		replace("secret", "new secret")
		replace("late", "late secret")
		replace("resolv.conf", text)
		await(text)
	}
	if info := testenv.Must(os.Lstat(etc + "/resolv.conf")); !info.Mode().IsRegular() {
		t.Errorf("outside the sandbox the file has become %v", info.Mode())
	}
}
