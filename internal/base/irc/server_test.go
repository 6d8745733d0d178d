package irc_test

import (
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// connect runs a client for #a, and returns it with a function that waits for an event.
func connect(t *testing.T, login irc.Login) (*irc.Client, func(irc.Kind, string) irc.Event) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	events := make(chan irc.Event, 1000)
	client := irc.New(irc.Options{Login: login}, func(e irc.Event) { events <- e })
	client.SetChannels([]string{"#a"})
	go func() { _ = client.Run(ctx) }()
	return client, func(kind irc.Kind, verb string) irc.Event {
		t.Helper()
		for {
			select {
			case e := <-events:
				if e.Kind == kind && e.Message.Verb == verb {
					return e
				}
			case <-ctx.Done():
				t.Fatalf("no event of kind %d came with %q", kind, verb)
			}
		}
	}
}

func TestTLSAndTagsOnInspircd(t *testing.T) {
	testenv.Slow(t, "it starts a real IRC server")
	t.Parallel()
	server, ca, err := realserver.Inspircd(testenv.Program(t, "inspircd"))
	testenv.OK(t, err)
	defer server.Close()
	_, wary := connect(t, irc.Login{Server: server.Addr, TLS: true, Nick: "wary"})
	if e := wary(irc.Disconnected, ""); !strings.Contains(e.Reason, "certificate") {
		t.Errorf("a certificate from nobody known gives: %s", e.Reason)
	}
	login := irc.Login{Server: server.Addr, TLS: true, CA: ca, Nick: "twin"}
	speaker, first := connect(t, login)
	_, second := connect(t, login)
	first(irc.Joined, "JOIN")
	second(irc.Joined, "JOIN")
	testenv.OK(t, speaker.Say(t.Context(), "#a", func(int) string { return "hello" }))
	m := second(irc.Heard, "PRIVMSG").Message
	if at, _ := m.Time(); m.Tags["msgid"] == "" ||
		time.Since(at).Abs() > time.Minute || m.Source != speaker.State().Self {
		t.Errorf("%s said %s", speaker.State().Self, m)
	}
}

func TestHistoryThatInspircdPlaysBackIsNotHeard(t *testing.T) {
	testenv.Slow(t, "it starts a real IRC server")
	t.Parallel()
	server, ca, err := realserver.Inspircd(testenv.Program(t, "inspircd"))
	testenv.OK(t, err)
	defer server.Close()
	login := irc.Login{Server: server.Addr, TLS: true, CA: ca, Nick: "twin"}
	speaker, first := connect(t, login)
	first(irc.Joined, "JOIN")
	_, witness := connect(t, login)
	witness(irc.Joined, "JOIN")
	say := func(text string) { testenv.OK(t, speaker.Say(t.Context(), "#a", func(int) string { return text })) }
	say("old")
	witness(irc.Heard, "PRIVMSG")
	_, latecomer := connect(t, login)
	latecomer(irc.Joined, "JOIN")
	say("new")
	if m := latecomer(irc.Heard, "PRIVMSG").Message; m.Text() != "new" {
		t.Errorf("it heard %s", m)
	}
}

func TestALongNickAndTheLongestLineOnNgircd(t *testing.T) {
	testenv.Slow(t, "it starts a real IRC server")
	t.Parallel()
	server := testenv.Must(realserver.Ngircd(testenv.Program(t, "ngircd"),
		realserver.IRCLimits{Unpaced: true, Channels: 7}))
	defer server.Close()
	person := testenv.Must(realserver.Connect(server.Addr, "ann", "#a"))
	client, await := connect(t, irc.Login{Server: server.Addr, Nick: "chronicler"})
	await(irc.Joined, "JOIN")
	if state := client.State(); !regexp.MustCompile(`^chron-\d{3}$`).MatchString(state.Self.Nick()) ||
		state.ChanLimit != 7 {
		t.Errorf("its state is %+v", state)
	}
	var text string
	testenv.OK(t, client.Say(t.Context(), "#a", func(room int) string {
		text = strings.Repeat("x", room-2) + " y"
		return text
	}))
	got := testenv.Must(person.Await(0, func(l realserver.Line) bool { return l.Verb == "PRIVMSG" }))
	if got.Text() != text || len(got.String()+"\r\n") != irc.MaxLine {
		t.Errorf("the line came as %q", got.Message)
	}
}

func TestInspircdSeesTheClientsCertificate(t *testing.T) {
	testenv.Slow(t, "it starts a real IRC server")
	t.Parallel()
	server, ca, err := realserver.Inspircd(testenv.Program(t, "inspircd"))
	testenv.OK(t, err)
	defer server.Close()
	cert, fingerprint, err := realserver.ClientCert()
	testenv.OK(t, err)
	_, await := connect(t, irc.Login{Server: server.Addr, TLS: true, CA: ca, Nick: "ann", ClientCert: cert})
	for !strings.Contains(await(irc.Heard, "NOTICE").Message.Text(), fingerprint) {
		t.Log("that notice has no fingerprint")
	}
}
