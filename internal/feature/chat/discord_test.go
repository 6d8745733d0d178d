package chat

import (
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwmarrin/discordgo"

	"github.com/bwaa-net/bwaa/internal/test/mockdiscord"
)

// A guild is a network on the mock of Discord.
type guild struct {
	*network
	*mockdiscord.Server
	url string
}

func newGuild(t *testing.T, discord *mockdiscord.Server) *guild {
	n, server := newNetwork(t), httptest.NewServer(discord)
	t.Cleanup(server.Close)
	return &guild{n, discord, server.URL}
}

func (g *guild) startWith(name, token string) *node {
	return g.start(name, fmt.Sprintf("discord: {token: %s, api_url: %s/api/v9, pace: {burst: 100}}", token, g.url))
}

func (g *guild) join(name, user string) *node {
	g.t.Helper()
	n := g.startWith(name, mockdiscord.Token(user))
	g.eventually(name+" is in the channel", n.inChannel)
	return n
}

func (n *node) inChannel() bool { return n.claims(`"` + mockdiscord.Channel + `"`) }

func (g *guild) say(text string) { g.Say(mockdiscord.Channel, discordgo.User{ID: "7"}, text) }

func (g *guild) replies() (texts []string) {
	for _, p := range g.Posts() {
		texts = append(texts, strings.TrimLeft(p.Content, edge+one+zero))
	}
	return texts
}

func (g *guild) await(reply string) {
	g.t.Helper()
	g.eventually(reply, func() bool { return slices.Contains(g.replies(), reply) })
}

func (g *guild) expect(want ...string) {
	g.t.Helper()
	if got := g.replies(); !slices.Equal(got, want) {
		g.t.Errorf("the replies are %q, want %q", got, want)
	}
}

func TestNodesOnOneTokenStartTheirSessionsInTurn(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{})
	var nodes []*node
	for _, name := range []string{"a", "b", "c"} {
		nodes = append(nodes, g.startWith(name, mockdiscord.Token("10")))
	}
	for _, n := range nodes {
		g.eventually("all are in", func() bool { return n.inChannel() || g.Count("10").TooSoon > 0 })
	}
	if got := g.Count("10"); got != (mockdiscord.Counts{Identifies: 3}) {
		t.Errorf("got %+v", got)
	}
}

func TestTheLastSessionStartsOfTheDayAreLeftAlone(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{})
	resets := time.Now().Add(3 * time.Second)
	g.Spend("10", 990, time.Until(resets))
	n := g.startWith("a", mockdiscord.Token("10"))
	g.eventually("it warns", func() bool { return n.warns("only 10 of its 1000 session starts") })
	g.eventually("it identifies", func() bool { return g.Count("10").Identifies > 0 })
	if time.Now().Before(resets) {
		t.Error("it did not wait for the reset")
	}
}

func TestARefusalStopsTheBotAndNamesTheCause(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{})
	causes := map[int]string{
		4004: "chat.discord.token", 4010: "the shard", 4011: "sharding", 4012: "version", 4013: "intents",
		4014: "Message Content intent",
	}
	for code, cause := range causes {
		g.Refuse(fmt.Sprint(code), code)
		n := g.startWith(fmt.Sprint("n", code), mockdiscord.Token(fmt.Sprint(code)))
		g.eventually(cause, func() bool { return n.warns(cause) && n.warns("will not try again") })
	}
	wrong := g.startWith("wrong", "no-token-at-all")
	g.eventually("a bad token is named", func() bool { return wrong.warns("does not accept chat.discord.token") })
	g.Refuse("10", 4000)
	g.startWith("a", mockdiscord.Token("10"))
	g.eventually("another code is tried again", func() bool { return g.Count("10").Identifies > 2 })
	for code := range causes {
		if got := g.Count(fmt.Sprint(code)).Identifies; got != 1 {
			t.Errorf("%d identifies with code %d", got, code)
		}
	}
}

func TestAResumedSessionMissesNoCommand(t *testing.T) {
	for name, fault := range map[string]mockdiscord.Fault{
		"opcode 7": mockdiscord.Reconnect, "opcode 9": mockdiscord.Interrupt, "no ack": mockdiscord.Silence,
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuild(t, &mockdiscord.Server{Heartbeat: time.Second})
			g.join("a", "10")
			g.Break("10", fault)
			g.say(".deploy once")
			g.await("once by a")
			g.expect("once by a")
			if got := g.Count("10"); got != (mockdiscord.Counts{Identifies: 1, Resumes: 1}) {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestADeadConnectionCostsTheTurnAndItsReplayRepeatsNothing(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{Heartbeat: 2 * time.Second})
	g.join("a", "10")
	last := g.join("b", "11")
	g.Break("11", mockdiscord.Silence)
	g.say(".echo first")
	g.await("first by a")
	g.eventually("it gives up its turn", func() bool { return !last.inChannel() && last.warns("heartbeat") })
	g.say(".onlyb second")
	g.await("second by b")
	g.say(".onlyb third")
	g.await("third by b")
	g.expect("first by a", "second by b", "third by b")
}

func TestACommandThatOnlyTheFirstBotHasReplayedIsAnswered(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{})
	g.join("a", "10")
	g.Break("10", mockdiscord.Silence)
	g.say(".echo early")
	g.join("b", "11")
	g.Drop()
	g.await("early by a")
}

func TestANewSessionLooksInTheHistoryBeforeItAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		fault   mockdiscord.Fault
		denied  int64
		chatter int
		want    []string
	}{
		"opcode 9":      {mockdiscord.Invalidate, 0, 0, []string{"open by a", "end by a"}},
		"three pages":   {mockdiscord.TimeOut, 0, 250, []string{"open by a", "end by a"}},
		"too long":      {mockdiscord.TimeOut, 0, 600, []string{"end by a"}},
		"no permission": {mockdiscord.TimeOut, discordgo.PermissionReadMessageHistory, 0, []string{"end by a"}},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuild(t, &mockdiscord.Server{Denied: map[string]int64{"10": c.denied}})
			n := g.join("a", "10")
			ann := discordgo.User{ID: "7"}
			done, open := g.Say(mockdiscord.Channel, ann, ".gated done"), g.Say(mockdiscord.Channel, ann, ".gated open")
			g.eventually("both run", func() bool { return g.ran("done by a") && g.ran("open by a") })
			g.Break("10", c.fault)
			g.eventually("it is away", func() bool { return !n.inChannel() })
			close(g.gate)
			for range c.chatter {
				g.say("chatter ^")
			}
			g.Say(mockdiscord.Channel, discordgo.User{ID: "10", Bot: true}, snowflakeMark(done).String()+"by a twin")
			g.Say(mockdiscord.Channel, ann, snowflakeMark(open).String()+"a forgery")
			g.eventually("it is back", n.inChannel)
			if len(c.want) > 1 {
				g.await(c.want[0])
			}
			g.say(".echo end")
			g.await("end by a")
			g.expect(c.want...)
		})
	}
}

func TestThreadsGoByTheirOwnPermission(t *testing.T) {
	g := newGuild(t, &mockdiscord.Server{Denied: map[string]int64{
		"10": discordgo.PermissionSendMessagesInThreads, "11": discordgo.PermissionSendMessages,
	}})
	g.join("a", "10")
	g.join("b", "11")
	g.say(".onlya ready") // which waits until the hierarchy has settled
	g.await("ready by a")
	g.Say(mockdiscord.Thread, discordgo.User{ID: "7"}, ".echo thread")
	g.await("thread by b")
	g.say(".echo channel")
	g.await("channel by a")
	if g.ran("thread by a") || g.Count("10").Forbidden+g.Count("11").Forbidden > 0 {
		t.Error("a bot took a command that it could not answer")
	}
}

func TestEveryKindOfChannelAndMessageIsHeard(t *testing.T) {
	for name, c := range map[string]struct{ user, channel, text string }{
		"stage":          {"10", mockdiscord.Stage, "hi"},
		"media":          {"10", mockdiscord.MediaPost, "hi"},
		"new components": {"10", mockdiscord.Channel, "hi ^"},
		"administrator":  {"11", mockdiscord.Thread, "hi"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuild(t, &mockdiscord.Server{Admin: "11"})
			g.join("a", c.user)
			g.Say(c.channel, discordgo.User{ID: "7"}, ".echo "+c.text)
			g.await(c.text + " by a")
		})
	}
}
