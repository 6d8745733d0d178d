package proc

import (
	"bufio"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestAProcessCannotHideBehindItsName(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "sh", "-c", `printf 'a) Z 1\n(b' >/proc/$$/comm; echo named; read line`)
	cmd.Env = []string{"MARK=x"}
	input, output := testenv.Must(cmd.StdinPipe()), testenv.Must(cmd.StdoutPipe())
	testenv.OK(t, cmd.Start())
	testenv.Must(bufio.NewReader(output).ReadString('\n'))
	pid := cmd.Process.Pid

	family := Family(os.Getpid())
	if len(family) != 2 || family[0].PID != os.Getpid() {
		t.Fatalf("the family is %+v", family)
	}
	child := family[1]
	if child.PID != pid || child.Zombie || child.Threads != 1 || child.Resident == 0 || child.Resident > child.Virtual {
		t.Errorf("the child is %+v", child)
	}
	if !slices.Contains(Environ(pid), "MARK=x") || Target(pid, 2) != os.DevNull || !slices.Contains(Files(pid), 2) {
		t.Errorf("it has the environment %q and the files %v", Environ(pid), Files(pid))
	}

	_, _ = input.Close(), cmd.Wait() // read fails
	if stat, found := Read(pid); found {
		t.Errorf("after its end it is %+v", stat)
	}
}
