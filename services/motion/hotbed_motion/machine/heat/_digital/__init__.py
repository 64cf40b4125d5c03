"""Thermometers on I2C or one wire. This is imported only for a printer that has one."""
