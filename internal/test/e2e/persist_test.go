package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestPersistedDataSurvivesAKillAndIsInTheBackup(t *testing.T) {
	t.Parallel()
	for program, bot := range map[string]struct{ file, persist string }{
		"python3": {"notes.py", "notes.db"}, "node": {"notes.js", "notes.json, uploads"},
	} {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, files{
				bot.file: string(testenv.Must(os.ReadFile("../../host/testdata/" + bot.file))),
				"run.sh": fmt.Sprintf("#!/bin/sh\nJOURNAL=wal exec %s %s\n", testenv.Program(t, program), bot.file),
			})
			n := w.join(fmt.Sprintf(doorLayer, true), "bot: {persist: ["+bot.persist+"]}")
			var notes []string
			expectAndAdd := func() {
				t.Helper()
				w.await(func() error {
					got, err := askBot(n, "/")
					return unless(err == nil && got == strings.Join(notes, " "), "got %q, %v, want %q", got, err, notes)
				})
				note := fmt.Sprint("n", len(notes))
				answer, err := http.Post(fmt.Sprintf("http://127.0.0.1:%d/%s", n.BotPort, note), "", nil)
				testenv.OK(t, err)
				defer answer.Body.Close()
				contains(t, string(testenv.Must(io.ReadAll(answer.Body))), "kept")
				notes = append(notes, note)
			}
			for range 2 { // the bot has made its data, and then it has been given it
				expectAndAdd()
				n.Kill()
				w.start(n)
			}
			expectAndAdd()
			file := filepath.Join(w.Dir, "backup.tar")
			w.run(n, 0, "backup", file)
			n.Stop()
			testenv.OK(t, os.RemoveAll(n.DataDir))
			w.run(n, 0, "restore", file)
			w.start(n)
			expectAndAdd()
		})
	}
}
