package doctor

import (
	"fmt"
	"testing"
)

func TestTheProgramsOfACommand(t *testing.T) {
	for command, want := range map[string]string{
		"cd ../.. && pnpm install | tee log":       "[{pnpm true false} {tee true false}]",
		"A=b exec env C=d node x; .bin/bot; $TOOL": "[{node true false}]",
		"f() { /opt/x; }; f; echo 'a && b' # c":    "[{/opt/x true false}]",
		"yarn || npm i; make":                      "[{yarn false false} {npm false false} {make true false}]",
		". .venv/bin/activate && gunicorn app":     "[{gunicorn false true}]",
		`export PATH="$PWD/bin:$PATH"; hubot`:      "[{hubot false true}]",
		"if (":                                     "[]",
	} {
		if got := fmt.Sprint(programsIn(command)); got != want {
			t.Errorf("%s has %s, want %s", command, got, want)
		}
	}
}
