"""Models of the Java Modelling Tools (JMT), read as our own documents."""

SUFFIXES = (".jsimg", ".jsim", ".jsimw", ".jmva")
