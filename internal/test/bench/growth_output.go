package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

const printFor = 10 * time.Second

// growthOfOutput also asks whether the bot had to wait for the node, which would slow its users too.
func (b *bench) growthOfOutput() {
	const job = "A bot that prints 10 MB a second"
	var took time.Duration
	b.grow(job, "", 10_000_000, func(rate int) cost {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		marks := must(os.MkdirTemp(b.dir, "printer-"))
		n := b.start(w, botworld.NodeSpec{Layers: []string{fmt.Sprintf(`bot:
  run: exec %s be-the-printer
  env: {RATE: "%d", MARKS: %s}
  writable: [%[3]s]
`, b.self, rate, marks)}})
		c := costOf(n, func() {
			check(os.WriteFile(marks+"/begin", nil, 0o600))
			b.awaitLong("the bot has printed it all", func() bool { return isThere(marks + "/done") })
		})
		took = c.time
		return c
	})
	b.show(figure{
		what: job + ": how long it is held up in ten seconds of that", unit: "s",
		value: max(0, took-printFor).Seconds(), goal: "0.5 s", limit: 0.5,
	})
}

func isThere(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// beThePrinter prints a hundredth of a second's lines at a time: text and JSON, with one error in 100 lines.
func beThePrinter() {
	var lines bytes.Buffer
	for i, rate := 1, must(strconv.Atoi(os.Getenv("RATE"))); lines.Len() < rate/100; i++ {
		switch {
		case i%100 == 0:
			fmt.Fprintf(&lines, "2026-01-02 15:04:05.678 ERROR failed to fetch item %d: connection refused\n", i)
		case i%2 == 0:
			fmt.Fprintf(&lines, "2026-01-02 15:04:05.678 DEBUG served GET /items/%d from the cache, in 3 ms\n", i)
		default:
			fmt.Fprintf(&lines, `{"time":"2026-01-02T15:04:05.678Z","level":"info","msg":"served","item":%d}`+"\n", i)
		}
	}
	for !isThere(os.Getenv("MARKS") + "/begin") {
		time.Sleep(10 * time.Millisecond)
	}
	for start, due := time.Now(), time.Duration(0); due < printFor; due += time.Second / 100 {
		time.Sleep(time.Until(start.Add(due)))
		must(os.Stdout.Write(lines.Bytes()))
	}
	check(os.WriteFile(os.Getenv("MARKS")+"/done", nil, 0o600))
	time.Sleep(time.Hour)
}
