package irc

import (
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func samples[T any](t *testing.T, name string) []T {
	var file struct{ Tests []T }
	testenv.OK(t, yaml.Unmarshal(testenv.Must(os.ReadFile(testenv.Shared(t, "irc-samples/"+name))), &file))
	if len(file.Tests) == 0 {
		t.Fatalf("%s has no samples", name)
	}
	return file.Tests
}

func TestSamplesAreSplit(t *testing.T) {
	for _, sample := range samples[struct {
		Input string
		Atoms Message
	}](t, "msg-split.yaml") {
		got, err := Parse(sample.Input)
		if diff := cmp.Diff(sample.Atoms, got); err != nil || diff != "" {
			t.Errorf("%q: %v\n%s", sample.Input, err, diff)
		}
	}
}

func TestSamplesAreJoined(t *testing.T) {
	for _, sample := range samples[struct {
		Atoms   Message
		Matches []string
	}](t, "msg-join.yaml") {
		if got := sample.Atoms.String(); !slices.Contains(sample.Matches, got) {
			t.Errorf("got %q, want one of %q", got, sample.Matches)
		}
	}
}

func TestSampleSourcesAreSplit(t *testing.T) {
	for _, sample := range samples[struct {
		Source Source
		Atoms  struct{ Nick, User, Host string }
	}](t, "userhost-split.yaml") {
		if nick, user, host := sample.Source.Split(); nick != sample.Atoms.Nick ||
			user != sample.Atoms.User || host != sample.Atoms.Host {
			t.Errorf("%q gives %q, %q, %q", sample.Source, nick, user, host)
		}
	}
}

func TestTextThatIsNotUTF8(t *testing.T) {
	for raw, want := range map[string]string{
		"caf\xe9": "café", "\xe9t\xe9 chaud": "été chaud", "日本\xe8\xaa": "日本\ufffd",
	} {
		if m := testenv.Must(Parse("PRIVMSG #é :" + raw)); m.Param(0) != "#é" || m.Text() != want {
			t.Errorf("%q is read as %q, want %q", raw, m.Params, want)
		}
	}
}

func TestFeatures(t *testing.T) {
	var f Features
	if got := f.Fold(`#A[\]^É`); got != `#a{|}~É` {
		t.Errorf("rfc1459 folds to %q", got)
	}
	f.learn(strings.Fields("CASEMAPPING=ascii CHANLIMIT=#:70,&:,+:25 NICKLEN=9 NETWORK=Net"))
	if want := (Features{"Net", "ascii", 9, 25}); f != want || f.Fold("A[") != "a[" {
		t.Errorf("got %+v, want %+v", f, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{`@a=b\s\;c :n!u@h PRIVMSG #c ::x y`, "PING", ":", "@ :  001 \xff :\xe8\xaa"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		m, err := Parse(line)
		if err != nil {
			return
		}
		again, err := Parse(m.String())
		if diff := cmp.Diff(m, again, cmpopts.EquateEmpty()); err != nil ||
			diff != "" || !utf8.ValidString(m.String()) {
			t.Errorf("%q does not survive being written as %q: %v\n%s", line, m, err, diff)
		}
	})
}

func FuzzNoParameterStartsALine(f *testing.F) {
	f.Add("#c", "hi\r\nQUIT")
	f.Add("#c :x", "y")
	f.Add("#c", ":)")
	f.Add("#c", strings.Repeat("x", MaxLine))
	f.Fuzz(func(t *testing.T, target, text string) {
		line, err := encode("PRIVMSG", target, text)
		if err != nil {
			return
		}
		body := strings.TrimSuffix(line, "\r\n")
		if m, _ := Parse(body); len(line) > MaxLine || strings.ContainsAny(body, "\r\n\x00") ||
			!slices.Equal(m.Params, []string{decode(target), decode(text)}) {
			t.Errorf("%q to %q goes out as %q", text, target, line)
		}
	})
}
