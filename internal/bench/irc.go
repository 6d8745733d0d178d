package main

var ircBenchmarks []benchmark
