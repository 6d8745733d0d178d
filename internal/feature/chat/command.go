package chat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

// maxOutput is how much of a command's output is read, in bytes.
const maxOutput = 16 << 10

// A reply is what a command has to say. Its platform cuts it to size.
type reply struct{ title, text string }

// A call is one use of a command.
type call struct {
	request
	platform string
	lineup   lineup
}

type command struct {
	name      string
	exclusive time.Duration // as in a request
	answer    func(context.Context, call) reply
}

// commandTable lists the built-in commands and the operator's, which may replace them.
func (b *Bot) commandTable() map[string]*command {
	table := map[string]*command{}
	add := func(c command) { table[strings.ToLower(b.chat.Prefix)+c.name] = &c }
	add(command{name: "help", answer: b.help})
	add(command{name: "status", answer: b.report(status)})
	add(command{name: "trials", answer: b.report(trials)})
	for name, spec := range b.chat.Commands {
		spec.Timeout = cmp.Or(spec.Timeout, config.DefaultCommandTimeout)
		answer := func(ctx context.Context, c call) reply { return b.custom(ctx, name, spec, c) }
		own := command{name: name, answer: answer}
		if spec.Exclusive {
			own.exclusive = spec.Timeout
		}
		add(own)
	}
	return table
}

func (b *Bot) answer(ctx context.Context, c call) reply {
	r := reply{text: c.args}
	if c.word != newsWord {
		r = b.commands[c.word].answer(ctx, c)
	}
	r.text = cmp.Or(strings.TrimSpace(clip.Tail(b.Redact.String(r.text), 4*maxOutput)), "Done.")
	return r
}

// custom runs one of the operator's commands. The output of one that fails is for the
// operator, so it goes to the log and not to the room.
func (b *Bot) custom(ctx context.Context, name string, spec config.Command, c call) reply {
	ctx, cancel := context.WithTimeout(ctx, spec.Timeout)
	defer cancel()
	var out firstBytes
	var err error
	c.args = strings.ReplaceAll(c.args, "\x00", "") // no argument or variable can hold one
	if spec.Run != "" {
		env := []string{
			"BWAA_CHAT_PLATFORM=" + c.platform, "BWAA_CHAT_CHANNEL=" + c.channel(),
			"BWAA_CHAT_USER=" + c.sender, "BWAA_CHAT_ARGS=" + c.args,
		}
		err = b.Host.RunCommand(ctx, spec.Run, strings.Fields(c.args), env, &out)
	} else {
		form := url.Values{
			"command": {name}, "platform": {c.platform}, "channel": {c.channel()}, "user": {c.sender}, "args": {c.args},
		}
		err = fetch(ctx, spec, form, &out)
	}
	if err == nil {
		return reply{text: string(out)}
	}
	b.Log.Warn("a chat command failed", "command", name, "error", err, "output", clip.Tail(string(out), 500))
	why := "could not be reached"
	if exit, ok := errors.AsType[*supervisor.ExitError](err); ctx.Err() != nil {
		why = fmt.Sprint("gave no answer in ", spec.Timeout)
	} else if ok && exit.Setup == "" {
		why = exit.Error()
	} else if status, ok := errors.AsType[statusError](err); ok {
		why = status.Error()
	}
	return reply{text: fmt.Sprintf("%s failed: it %s.", name, why)}
}

type statusError int

func (e statusError) Error() string { return fmt.Sprint("answered with status ", int(e)) }

// commandClient follows no redirect, so that code on trial cannot send the node elsewhere,
// and keeps no connection, since the bot may restart at any time.
var commandClient = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// fetch asks the bot: with a GET, or with a POST if the command has side effects.
func fetch(ctx context.Context, spec config.Command, fields url.Values, out io.Writer) error {
	method, body := http.MethodGet, ""
	if spec.Exclusive {
		method, body = http.MethodPost, fields.Encode()
	}
	req, err := http.NewRequestWithContext(ctx, method, spec.HTTP, strings.NewReader(body))
	if err != nil {
		return err
	}
	if spec.Exclusive {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	} else {
		req.URL.RawQuery = strings.TrimPrefix(req.URL.RawQuery+"&"+fields.Encode(), "&")
	}
	resp, err := commandClient.Do(req)
	if err != nil {
		return errors.Unwrap(err) // without the URL, which holds the user's words
	}
	defer resp.Body.Close()
	if _, err = io.Copy(out, io.LimitReader(resp.Body, maxOutput)); resp.StatusCode >= http.StatusMultipleChoices {
		return statusError(resp.StatusCode)
	}
	return err
}

// firstBytes keeps the start of what is written to it.
type firstBytes []byte

func (f *firstBytes) Write(p []byte) (int, error) {
	*f = append(*f, p[:min(len(p), maxOutput-len(*f))]...)
	return len(p), nil
}
